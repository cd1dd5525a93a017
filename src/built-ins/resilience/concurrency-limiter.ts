import { Inject, Injectable } from '@nestjs/common';
import { AsyncLocalStorage } from 'node:async_hooks';
import { type Advice, type AroundCall, type Site } from '../../core.js';
import { checkOptions } from '../../options/check-options.js';
import { builtIn } from '../../decorators/built-in-decorator.js';
import { onAbort } from '../../context/signal.js';
import { fullNameOf, requireWaitable } from '../../engine/method-checks.js';
import { isDeadlocked } from './deadlock.js';
import { blameQueue, QueueFullError } from './rejections.js';
import {
  LIMIT_RULES,
  RESILIENCE_OPTIONS,
  type ConcurrencyLimitOptions,
  type ResilienceAdviceOptions,
} from './resilience-options.js';
import { SharedState } from './shared-state.js';
import type { Run } from './hang-detector.js';
import {
  joinQueue,
  leaveQueue,
  Pool,
  releaseSlot,
  runningCallersFrom,
  takeSlot,
  type Slot,
  type Waiter,
} from './slots.js';
import { NO_OUTCOME, throughPolicy, type GuardedMethod, type Work } from './through-policy.js';

type Settings = Pick<ConcurrencyLimitOptions, 'limit' | 'queue'>;

interface Prepared extends GuardedMethod {
  readonly pool: () => Pool;
}

/** The slot of the innermost limited call. */
const currentSlot = new AsyncLocalStorage<Slot>();

/** The advice behind `@ConcurrencyLimit`. */
@Injectable()
export class ConcurrencyLimiter implements Advice<ConcurrencyLimitOptions, unknown, Prepared> {
  private readonly pools: SharedState<Settings, Pool>;

  constructor(@Inject(RESILIENCE_OPTIONS.token) defaults: ResilienceAdviceOptions) {
    this.pools = new SharedState(
      defaults.concurrencyLimit,
      ({ limit = 10, queue = 100 }) => new Pool(limit, queue),
    );
  }

  prepare(site: Site<ConcurrencyLimitOptions>): Prepared {
    checkOptions(site.options, LIMIT_RULES);
    requireWaitable(site, 'A concurrency limit');
    const { name, limit, queue } = site.options;
    const pool = this.pools.join(name, { limit, queue });
    return { advisor: 'ConcurrencyLimit', returns: site.returns, mayReplaceRun: false, pool };
  }

  around(call: AroundCall<ConcurrencyLimitOptions, unknown, Prepared>): unknown {
    return throughPolicy(call, call.prepared, (work, signal) =>
      runInSlot(call.prepared.pool(), work, signal, fullNameOf(call)),
    );
  }
}

async function runInSlot(
  pool: Pool,
  work: Work,
  signal: AbortSignal | undefined,
  place: string,
): Promise<unknown> {
  signal?.throwIfAborted();
  const callers = runningCallersFrom(currentSlot.getStore());
  const request = { pool, callers, lender: callers.find((caller) => caller.pool === pool) };
  const free = takeSlot(request);
  const stopListening = free ? undefined : blameQueueOnAbort(pool, signal);
  let slot = free;
  let run: Run | undefined;
  let result: unknown = NO_OUTCOME;
  try {
    const held = (slot ??= await waitForSlot(request, signal, place));
    signal?.throwIfAborted();
    run = pool.silence.begin(signal);
    return (result = await work((method) => currentSlot.run(held, method)));
  } finally {
    stopListening?.();
    if (run) pool.silence.end(run, result !== NO_OUTCOME);
    if (slot) releaseSlot(slot);
  }
}

function blameQueueOnAbort(pool: Pool, signal: AbortSignal | undefined): () => void {
  const isServiceHanging = pool.silence.watch();
  return onAbort(signal, () => {
    if (!isServiceHanging()) blameQueue(signal!.reason);
  });
}

function waitForSlot(
  request: Omit<Waiter, 'start'>,
  signal: AbortSignal | undefined,
  place: string,
): Promise<Slot> {
  const { pool, lender } = request;
  // A nested call waits for its caller's slot, and a queue full of other calls is not its trouble.
  if (!lender && pool.queued >= pool.maxQueued) throw new QueueFullError(place);
  return new Promise((resolve, reject) => {
    const waiter: Waiter = { ...request, start: (slot) => (stopListening(), resolve(slot)) };
    joinQueue(waiter);
    if (isDeadlocked(waiter)) {
      leaveQueue(waiter);
      throw Object.assign(new QueueFullError(place), {
        message:
          `${place} was not called, because each slot of its concurrency limit is held by a call that waits for this ` +
          "one's caller. Enter limits in one order everywhere, or give them one name.",
      });
    }
    const stopListening = onAbort(signal, () => (leaveQueue(waiter), reject(signal!.reason)));
  });
}

/** Lets only so many calls run at once. More wait in a bounded queue, and beyond that get `QueueFullError`. */
export const ConcurrencyLimit = builtIn('ConcurrencyLimit', ConcurrencyLimiter, 'ResilienceAdviceModule');
