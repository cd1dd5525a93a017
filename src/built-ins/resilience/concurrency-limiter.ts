import { Inject, Injectable } from '@nestjs/common';
import { onAbort } from '../../async/on-abort.js';
import { currentSignal, type Advice, type RunCall, type Site } from '../../core.js';
import { builtIn } from '../../decorators/built-in-decorator.js';
import { fullNameOf } from '../../options/method-checks.js';
import { setQueueTimeout } from '../../errors/aborts.js';
import { checkOptions } from '../../options/check-options.js';
import { now } from '../../time/clock.js';
import { beginSpan } from '../../time/spans.js';
import { stopAwaitingThisWork } from '../../transactions/end-work.js';
import { isDeadlocked } from './deadlock.js';
import { noteEndOfRun, watchForHang } from './hang-detector.js';
import { QueueFullError } from './rejections.js';
import {
  LIMIT_RULES,
  RESILIENCE_OPTIONS,
  type ConcurrencyLimitOptions,
  type ResilienceAdviceOptions,
} from './resilience-options.js';
import { SharedStates, type Shared } from './shared-state.js';
import { joinQueue, leaveQueue, lenderIn, Pool, releaseSlot, SLOTS, takeSlot } from './slots.js';
import type { Slot, Waiter } from './slots.js';

type Settings = Pick<ConcurrencyLimitOptions, 'limit' | 'queue'>;
type SharedPool = Shared<Settings, Pool>;
type LimitedCall = RunCall<ConcurrencyLimitOptions, unknown, SharedPool>;

/** The advice behind `@ConcurrencyLimit`. */
@Injectable()
export class ConcurrencyLimiter implements Advice<ConcurrencyLimitOptions, unknown, SharedPool> {
  static readonly followsQueries = true;

  /** @internal */
  readonly pools: SharedStates<Settings, Pool>;

  constructor(@Inject(RESILIENCE_OPTIONS.token) { concurrencyLimit: appWide }: ResilienceAdviceOptions) {
    this.pools = new SharedStates(
      (name, { limit = appWide?.limit ?? 10, queue = appWide?.queue ?? 100 }) => new Pool(name, limit, queue),
    );
  }

  prepare(site: Site<ConcurrencyLimitOptions>): SharedPool {
    checkOptions(site.options, LIMIT_RULES);
    const { limit, queue } = site.options;
    return this.pools.join(site, { limit, queue });
  }

  aroundRun(call: LimitedCall): Promise<unknown> {
    currentSignal()?.throwIfAborted();
    const pool = call.prepared.get();
    const lender = lenderIn(pool);
    const slot = takeSlot(pool, lender);
    return slot ? runIn(slot, call) : queueAndRun(pool, lender, call);
  }
}

/** Runs the method, and then releases the slot. */
function runIn(slot: Slot, call: LimitedCall): Promise<unknown> {
  slot.subject = call;
  slot.startedAt = now();
  const release = (hasSucceeded: boolean): void => {
    noteEndOfRun(slot, hasSucceeded && !call.isCancelled);
    releaseSlot(slot);
  };
  return slot.runToEnd(() => call.run(), release);
}

async function queueAndRun(pool: Pool, lender: Slot | undefined, call: LimitedCall): Promise<unknown> {
  const { signal } = call;
  // A timeout of a call that has queued says nothing of the service, unless the service hangs.
  const isServiceHanging = watchForHang(pool);
  const stopBlaming = onAbort(signal, () => setQueueTimeout(signal.reason, !isServiceHanging()));
  try {
    const slot = await waitForSlot(pool, lender, call);
    if (!signal.aborted) return await runIn(slot, call);
    releaseSlot(slot);
    throw signal.reason;
  } finally {
    stopBlaming();
  }
}

function waitForSlot(pool: Pool, lender: Slot | undefined, call: LimitedCall): Promise<Slot> {
  const { signal } = call;
  const refuse = (error: QueueFullError): never => {
    call.emit('limit-rejected', { name: pool.name });
    throw error;
  };
  // A nested call waits for its caller's slot, so a queue that is full of other calls does not concern it.
  if (!lender && pool.queued >= pool.maxQueued) refuse(new QueueFullError(fullNameOf(call)));

  const waiter: Waiter = { pool, lender, callers: [...SLOTS.all()] };
  joinQueue(waiter);
  if (isDeadlocked(waiter)) {
    leaveQueue(waiter);
    refuse(deadlockError(fullNameOf(call)));
  }
  if (lender) stopAwaitingThisWork(lender);

  const joinedAt = now();
  const span = beginSpan('limit-wait', pool.name);
  return new Promise<Slot>((resolve, reject) => {
    const stopListening = onAbort(signal, () => {
      leaveQueue(waiter);
      reject(signal.reason);
    });
    waiter.start = (slot) => {
      stopListening();
      resolve(slot);
    };
  }).finally(() => {
    // A wait that has ended is told by its event.
    span?.end();
    call.emit('limit-waited', { name: pool.name, waitedMs: now() - joinedAt });
  });
}

function deadlockError(fullName: string): QueueFullError {
  return Object.assign(new QueueFullError(fullName), {
    message:
      `${fullName} was not called, because each slot of its concurrency limit is held by a call that waits for this ` +
      "one's caller. Enter limits in one order everywhere, or give them one name.",
  });
}

/**
 * Lets only so many calls run at once. More wait in a bounded queue, and beyond that get `QueueFullError`.
 * A call lends its slot to the calls that it sets off, so for a mutex use `@Exclusive`.
 */
export const ConcurrencyLimit = builtIn('ConcurrencyLimit', ConcurrencyLimiter, 'ResilienceAdviceModule');
