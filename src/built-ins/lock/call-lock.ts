import { Inject, Injectable, Optional } from '@nestjs/common';
import type { BeforeApplicationShutdown, OnApplicationShutdown } from '@nestjs/common';
import { currentSignal, type Advice, type Site } from '../../core.js';
import { AppClosing } from '../../module/shutdown/app-closing.js';
import { now } from '../../time/clock.js';
import { isInsideTransaction } from '../../transactions/in-force.js';
import { AppLocks } from './app-locks.js';
import {
  checkExclusive,
  type ExclusiveOptions,
  type LockedCall,
  type PreparedLock,
} from './exclusive-options.js';
import { releaseAll, runHolding, type HeldLock } from './held-lock.js';
import { LockBusyError } from './lock-errors.js';
import { lockKeysOf } from './lock-key.js';
import { LockNames } from './lock-names.js';
import { LockShutdown } from './lock-shutdown.js';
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
  private readonly shutdown = new LockShutdown();
  private readonly appLocks = new AppLocks(this.shutdown);
  private readonly transactionLocks = new TransactionLocks(this.appLocks);
  private readonly names = new LockNames();

  static inject(): { token: typeof LockStore; optional: true }[] {
    return [{ token: LockStore, optional: true }];
  }

  prepare(site: Site<ExclusiveOptions>): PreparedLock {
    checkExclusive(site);
    if (site.injected[0]) this.closing?.waitAtBeginning(this.shutdown.waitFirst);
    return this.names.prepare(site);
  }

  aroundRun(call: LockedCall): Promise<unknown> {
    currentSignal()?.throwIfAborted();
    const keys = lockKeysOf(call);
    if (keys.length === 0) return call.run({ holds: false });
    const lock = keys.length === 1 ? this.source.takeIfFree(call, keys[0]!) : undefined;
    return lock ? runHolding(call, [lock]) : this.takeAllAndRun(call, keys);
  }

  /** @internal For the inspector: each key that is held, and each call that wants one. No key, since keys may hold secrets. */
  *uses(): Generator<{ name: string; isHeld: boolean; forMs: number }> {
    for (const { name, watches } of this.appLocks.granted) {
      // Counted from the start of the first method that ran with the lock.
      yield { name, isHeld: true, forMs: watches[0] ? now() - watches[0].startedAt : 0 };
    }
    for (const { call, startedAt } of this.shutdown.waits) {
      yield { name: call.prepared.name, isHeld: false, forMs: performance.now() - startedAt };
    }
  }

  /** For the calls that an `onModuleDestroy` has stopped or started. */
  beforeApplicationShutdown(): Promise<void> {
    return this.shutdown.waitLast();
  }

  /** Refuses the calls that are still waiting, which would otherwise start in an app that has closed. */
  onApplicationShutdown(): void {
    for (const wait of this.shutdown.waits) wait.giveUpForShutdown();
  }

  /** Where the present code gets a lock. */
  private get source(): AppLocks | TransactionLocks {
    return isInsideTransaction() ? this.transactionLocks : this.appLocks;
  }

  private async takeAllAndRun(call: LockedCall, keys: readonly string[]): Promise<unknown> {
    const locks: HeldLock[] = [];
    let wait: LockWait | undefined;
    try {
      for (const key of keys) {
        // A transaction may end while the call waits for an earlier key.
        const { source } = this;
        let lock = source.takeIfFree(call, key);
        if (!lock) {
          this.shutdown.waits.add((wait ??= new LockWait(call)));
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
      if (wait) this.shutdown.waits.delete(wait);
    }
    return runHolding(call, locks);
  }
}
