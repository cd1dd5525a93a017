import { Injectable, type BeforeApplicationShutdown, type OnApplicationShutdown } from '@nestjs/common';
import { currentSignal, type Advice, type Site } from '../../core.js';
import { fullNameOf } from '../../engine/method-checks.js';
import { checkOptions } from '../../options/check-options.js';
import { isInsideTransaction } from '../../transactions/in-force.js';
import { AppLocks } from './app-locks.js';
import { EXCLUSIVE_RULES, STORE_RULES } from './exclusive-options.js';
import type { ExclusiveOptions, LockedCall, PreparedLock } from './exclusive-options.js';
import { runHolding, type HeldLock } from './held-lock.js';
import { LockBusyError } from './lock-errors.js';
import { lockKeyOf } from './lock-key.js';
import { LockNames } from './lock-names.js';
import { LockStore } from './lock-store.js';
import { LockWait } from './lock-wait.js';
import { TransactionLocks } from './transaction-locks.js';

/** The advice behind `@Exclusive`. */
@Injectable()
export class CallLock
  implements Advice<ExclusiveOptions, unknown, PreparedLock>, BeforeApplicationShutdown, OnApplicationShutdown
{
  private readonly appLocks = new AppLocks();
  private readonly transactionLocks = new TransactionLocks(this.appLocks);
  private readonly waits = new Set<LockWait>();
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
    const locks = isInsideTransaction() ? this.transactionLocks : this.appLocks;
    let lock: HeldLock | undefined = locks.takeIfFree(call, key);
    if (lock) return runHolding(call, lock);

    const wait = new LockWait(call);
    this.waits.add(wait);
    try {
      lock = await locks.take(wait, key);
      wait.reportSuccess();
      call.signal.throwIfAborted();
      lock.signal?.throwIfAborted();
    } catch (error) {
      void lock?.release();
      if (error instanceof LockBusyError && call.options.whenBusy === 'skip') return undefined;
      throw error;
    } finally {
      this.waits.delete(wait);
    }
    return runHolding(call, lock);
  }

  /** The store is still open at this point of the shutdown. */
  beforeApplicationShutdown(): Promise<void> {
    return this.appLocks.waitForReleases();
  }

  /** Refuses the calls that are still waiting, which would otherwise start in an app that has closed. */
  onApplicationShutdown(): void {
    for (const wait of this.waits) wait.giveUpForShutdown();
  }
}
