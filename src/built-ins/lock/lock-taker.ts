import { now } from '../../time/clock.js';
import { stopAwaitingThisWork } from '../../transactions/end-work.js';
import { isInsideTransaction } from '../../transactions/in-force.js';
import { AppLocks } from './app-locks.js';
import type { LockedCall } from './exclusive-options.js';
import { releaseAll, runHolding, type HeldLock } from './held-lock.js';
import { LockBusyError } from './lock-errors.js';
import { lockKeysOf } from './lock-key.js';
import { LockShutdown } from './lock-shutdown.js';
import { LockWait } from './lock-wait.js';
import { TransactionLocks } from './transaction-locks.js';

/** Gets each call of one app its locks, from the app or through the call's transaction. */
export class LockTaker {
  readonly shutdown = new LockShutdown();
  private readonly appLocks = new AppLocks(this.shutdown);
  private readonly transactionLocks = new TransactionLocks(this.appLocks);

  /** Runs the method once the call has all its locks. With one lock that is free, that is at once. */
  run(call: LockedCall): Promise<unknown> {
    const keys = lockKeysOf(call);
    if (keys.length === 0) return call.run({ holds: false });
    const lock = keys.length === 1 ? this.source.takeIfFree(call, keys[0]!) : undefined;
    return lock ? runHolding(call, [lock]) : this.takeAllAndRun(call, keys);
  }

  /** Each key that is held, and each call that wants one. No key, since keys may hold secrets. */
  *uses(): Generator<{ name: string; isHeld: boolean; forMs: number; mayBeHanging?: boolean }> {
    for (const { name, grantedAt, watches, lost } of this.appLocks.granted) {
      if (lost?.signal.aborted) continue;
      const mayBeHanging = watches.some((watch) => watch.mayBeHanging);
      yield { name, isHeld: true, forMs: now() - grantedAt, mayBeHanging };
    }
    for (const { call, startedAt } of this.shutdown.waits) {
      yield { name: call.prepared.name, isHeld: false, forMs: performance.now() - startedAt };
    }
  }

  /** Where the present code gets a lock. */
  private get source(): AppLocks | TransactionLocks {
    return isInsideTransaction() ? this.transactionLocks : this.appLocks;
  }

  private beginWait(call: LockedCall, keys: readonly string[]): LockWait {
    const wait = new LockWait(call);
    this.shutdown.waits.add(wait);
    // For all keys at once: the holder of an earlier key may itself be waiting for a later one.
    for (const key of wait.mayWait ? keys : []) {
      const holder = this.appLocks.holderOf(key);
      if (holder) stopAwaitingThisWork(holder);
    }
    return wait;
  }

  private async takeAllAndRun(call: LockedCall, keys: readonly string[]): Promise<unknown> {
    const locks: HeldLock[] = [];
    let wait: LockWait | undefined;
    try {
      for (const key of keys) {
        // A transaction may end while the call waits for an earlier key.
        const { source } = this;
        locks.push(
          source.takeIfFree(call, key) ?? (await source.take((wait ??= this.beginWait(call, keys)), key)),
        );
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
