import { Injectable, type BeforeApplicationShutdown, type OnApplicationShutdown } from '@nestjs/common';
import type { Observable } from 'rxjs';
import { CLAIMS } from '../../context/claims.js';
import { Hold } from '../../context/holds.js';
import { currentSignal, type Advice, type AdviceDecorator, type Site } from '../../core.js';
import { builtIn } from '../../decorators/built-in-decorator.js';
import type {
  DecoratorArguments,
  ReturnOfMember,
  TypedOptions,
  Unknown,
} from '../../decorators/typed-options.js';
import { fullNameOf } from '../../engine/method-checks.js';
import { LogWriter } from '../../logging/log-writer.js';
import { checkOptions } from '../../options/check-options.js';
import { withMethods } from '../../options/option-rules.js';
import {
  EXCLUSIVE_RULES,
  type ExclusiveOptions,
  type LockedCall,
  type PreparedLock,
} from './exclusive-options.js';
import { LockBusyError } from './lock-errors.js';
import { lockKeyOf } from './lock-key.js';
import { LockNames } from './lock-names.js';
import { LockQueues, type Turn } from './lock-queues.js';
import { LockStore } from './lock-store.js';
import { LockWait } from './lock-wait.js';
import { StoreLock } from './store-lock.js';
import { TIMED_OUT, within } from './within.js';

/** How long a shutdown waits for calls to release their locks in the store. */
const SHUTDOWN_MS = 3000;

const STORE_RULES = { LockStore: withMethods('a provider with a tryAcquire method', 'tryAcquire') };

/** The advice behind `@Exclusive`. */
@Injectable()
export class CallLock
  implements Advice<ExclusiveOptions, unknown, PreparedLock>, BeforeApplicationShutdown, OnApplicationShutdown
{
  private readonly queues = new LockQueues();
  private readonly waits = new Set<LockWait>();
  /** The calls that hold or want a lock in the store, each with its `Class#method`. */
  private readonly turnsUsingStore = new Map<Turn, string>();
  private onTurnLeftStore: ((turn: Turn) => void) | undefined;
  private readonly names = new LockNames();

  static inject(): { token: typeof LockStore; optional: true }[] {
    return [{ token: LockStore, optional: true }];
  }

  prepare(site: Site<ExclusiveOptions>): PreparedLock {
    checkOptions(site.options, EXCLUSIVE_RULES);
    checkOptions({ LockStore: site.injected[0] }, STORE_RULES);
    const { name } = site.options;
    return {
      name: name ?? fullNameOf(site),
      uniqueName: name ?? this.names.uniqueNameOf(site, Boolean(site.injected[0])),
      isObservable: site.returns === 'observable',
    };
  }

  async aroundRun(call: LockedCall): Promise<unknown> {
    currentSignal()?.throwIfAborted();
    const key = lockKeyOf(call);
    const store = call.injected[0] as LockStore | undefined;
    const storeLock = store && new StoreLock(store, key, fullNameOf(call));
    const turn = this.queues.join(key);
    if (storeLock) this.turnsUsingStore.set(turn, fullNameOf(call));
    else if (turn.isFirst) return this.runHolding(call, turn, undefined);

    const wait = new LockWait(call, turn);
    this.waits.add(wait);
    try {
      await wait.acquire(storeLock);
      call.signal.throwIfAborted();
      storeLock?.signal.throwIfAborted();
    } catch (error) {
      void this.release(turn, storeLock);
      if (error instanceof LockBusyError && call.options.whenBusy === 'skip') return undefined;
      throw error;
    } finally {
      this.waits.delete(wait);
    }
    return this.runHolding(call, turn, storeLock);
  }

  /** Lets the calls under way release their locks while the store is open. A call that still runs keeps its lock. */
  async beforeApplicationShutdown(): Promise<void> {
    const pending = new Map(this.turnsUsingStore);
    if (pending.size === 0) return;
    const allLeft = new Promise<void>((resolve) => {
      this.onTurnLeftStore = (turn) => {
        if (pending.delete(turn) && pending.size === 0) resolve();
      };
    });
    if ((await within(SHUTDOWN_MS, undefined, allLeft)) !== TIMED_OUT) return;
    const names = [...new Set(pending.values())].join(', ');
    const message = `The shutdown stopped waiting for ${names}. A lock that is not released is left to the LockStore.`;
    new LogWriter('Exclusive').report('warn', message);
  }

  /** Refuses the calls that are still waiting, which would otherwise start in an app that has closed. */
  onApplicationShutdown(): void {
    for (const wait of this.waits) wait.giveUpForShutdown();
  }

  private async runHolding(call: LockedCall, turn: Turn, storeLock: StoreLock | undefined): Promise<unknown> {
    // Unsubscribing ends the work at once, but the hold ends a moment later.
    if (call.prepared.isObservable) call.signal.addEventListener('abort', () => (turn.isEnding = true));
    let released: Promise<void> | undefined;
    const onEnded = (): void => void (released = this.release(turn, storeLock));
    const hold = (turn.hold = new Hold(CLAIMS, undefined, { onEnded }));
    try {
      return await hold.run(() => call.run({ signal: storeLock?.signal, holds: false }));
    } finally {
      hold.finish();
      // The caller's next request may reach another process, and should find the lock free.
      if (storeLock) await released;
    }
  }

  private async release(turn: Turn, storeLock: StoreLock | undefined): Promise<void> {
    turn.isEnding = true;
    if (storeLock?.isHeld) {
      turn.queue.noteStoreRequest();
      await storeLock.release();
    }
    this.queues.leave(turn);
    if (this.turnsUsingStore.delete(turn)) this.onTurnLeftStore?.(turn);
  }
}

/** `'skip'`, if the method may give `undefined`. */
type Skip<Member> = undefined extends ValueOf<ReturnOfMember<Member>> ? 'skip' : never;
type ValueOf<Returned> = Returned extends PromiseLike<infer Value> | Observable<infer Value>
  ? Value
  : Returned;

/** Lets one call at a time run for each key: in this app or, with a `LockStore`, in all that share the store. */
export const Exclusive: <Member = Unknown, Holder = Unknown>(
  ...args: DecoratorArguments<
    ExclusiveOptions,
    Member,
    Holder,
    TypedOptions<Omit<ExclusiveOptions, 'whenBusy'>, Member, Holder> & {
      /** If the lock is taken: `'wait'` (the default), `'fail'`, or `'skip'` on a method that may give `undefined`. */
      whenBusy?: 'wait' | 'fail' | Skip<Member>;
    }
  >
) => AdviceDecorator<Member, Holder> = builtIn('Exclusive', CallLock);
