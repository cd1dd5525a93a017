import {
  Inject,
  Injectable,
  Optional,
  type BeforeApplicationShutdown,
  type OnApplicationShutdown,
} from '@nestjs/common';
import { AdviceUsageError, currentSignal, type Advice, type Site } from '../../core.js';
import { fullNameOf } from '../../engine/method-checks.js';
import { AppClosing } from '../../module/shutdown/app-closing.js';
import { checkOptions } from '../../options/check-options.js';
import { isInsideTransaction } from '../../transactions/in-force.js';
import { AppLocks } from './app-locks.js';
import { EXCLUSIVE_RULES, STORE_RULES } from './exclusive-options.js';
import type { ExclusiveOptions, LockedCall, PreparedLock } from './exclusive-options.js';
import { releaseAll, runHolding, type LockSource } from './held-lock.js';
import { Holdings, watchHolding, type WatchedLock } from './holdings.js';
import { LockBusyError } from './lock-errors.js';
import { lockKeysOf } from './lock-key.js';
import { LockNames } from './lock-names.js';
import { LockStore } from './lock-store.js';
import { LockWait } from './lock-wait.js';
import { TransactionLocks } from './transaction-locks.js';

/** The advice behind `@Exclusive`. */
@Injectable()
export class CallLock
  implements Advice<ExclusiveOptions, unknown, PreparedLock>, BeforeApplicationShutdown, OnApplicationShutdown
{
  /** @internal */
  @Optional() @Inject(AppClosing) readonly closing?: AppClosing;
  private readonly appLocks = new AppLocks();
  private readonly holdings = new Holdings(this.appLocks);
  private readonly transactionLocks = new TransactionLocks(this.holdings);
  private readonly waits = new Set<LockWait>();
  private readonly names = new LockNames();

  static inject(): { token: typeof LockStore; optional: true }[] {
    return [{ token: LockStore, optional: true }];
  }

  prepare(site: Site<ExclusiveOptions>): PreparedLock {
    checkOptions(site.options, EXCLUSIVE_RULES);
    checkOptions({ LockStore: site.injected[0] }, STORE_RULES);
    const { name, key, keys, minHoldMs = 0, maxHoldMs = Infinity } = site.options;
    if (minHoldMs > maxHoldMs) {
      throw new AdviceUsageError(
        `"minHoldMs" is ${minHoldMs}, but "maxHoldMs" takes the lock away after ${maxHoldMs} ms. Lower the first, or raise the second.`,
      );
    }
    if (key && keys) {
      throw new AdviceUsageError(
        'Set "key" or "keys", not both. "key" takes one lock, and "keys" one for each item of a list.',
      );
    }
    if (site.injected[0]) this.closing?.waitAtBeginning(this.waitFirst);
    return {
      name: name ?? fullNameOf(site),
      uniqueName: name ?? this.names.uniqueNameOf(site, Boolean(site.injected[0])),
      isObservable: site.returns === 'observable',
    };
  }

  async aroundRun(call: LockedCall): Promise<unknown> {
    currentSignal()?.throwIfAborted();
    const keys = lockKeysOf(call);
    if (keys.length === 0) return call.run({ holds: false });
    const locks: WatchedLock[] = [];
    let wait: LockWait | undefined;
    try {
      for (const key of keys) {
        // A transaction may end while the call waits for an earlier key.
        const source: LockSource<WatchedLock> = isInsideTransaction() ? this.transactionLocks : this.holdings;
        let lock = source.takeIfFree(call, key);
        if (!lock) {
          this.waits.add((wait ??= new LockWait(call)));
          lock = await source.take(wait, key);
        }
        locks.push(lock);
      }
      if (wait) {
        wait.reportSuccess();
        call.signal.throwIfAborted();
        for (const { signal } of locks) signal?.throwIfAborted();
      }
    } catch (error) {
      wait?.span?.end('given-up');
      const released = releaseAll(locks);
      if (!(error instanceof LockBusyError)) throw error;
      // The caller may try again in another process, and should not be refused for its own keys.
      if (locks.length > 0) await released;
      if (call.options.whenBusy === 'skip') return undefined;
      throw error;
    } finally {
      if (wait) this.waits.delete(wait);
    }
    watchHolding(call, locks);
    return runHolding(call, locks);
  }

  /** @internal For the inspector: each key that is held, and each call that wants one. No key, since keys may hold secrets. */
  *uses(): Generator<{ name: string; isHeld: boolean; forMs: number }> {
    for (const { name, heldMs } of this.holdings.all) yield { name, isHeld: true, forMs: heldMs };
    for (const { call, startedAt } of this.waits) {
      yield { name: call.prepared.name, isHeld: false, forMs: performance.now() - startedAt };
    }
  }

  /** For the calls that an `onModuleDestroy` has stopped or started. */
  beforeApplicationShutdown(): Promise<void> {
    return this.appLocks.shutdown.waitLast();
  }

  /** Refuses the calls that are still waiting, which would otherwise start in an app that has closed. */
  onApplicationShutdown(): void {
    for (const wait of this.waits) wait.giveUpForShutdown();
  }

  private readonly waitFirst = (): Promise<void> =>
    this.appLocks.shutdown.waitFirst(() => {
      for (const wait of this.waits) if (wait.isBehindOwnApp) wait.giveUpForShutdown();
    });
}
