import { fullNameOf } from '../../engine/method-checks.js';
import { LogWriter } from '../../logging/log-writer.js';
import type { LockedCall } from './exclusive-options.js';
import type { HeldLock, LockSource } from './held-lock.js';
import { LockQueues, type Turn } from './lock-queues.js';
import type { LockStore } from './lock-store.js';
import type { LockWait } from './lock-wait.js';
import { StoreLock } from './store-lock.js';
import { TIMED_OUT, within } from './within.js';

/** How long a shutdown waits for calls to release their locks in the store. */
const SHUTDOWN_MS = 3000;

/** The locks of one app. A call queues behind the app's other calls, and then asks the `LockStore`, if there is one. */
export class AppLocks implements LockSource {
  private readonly queues = new LockQueues();
  /** The calls that hold or want a lock in the store, each with its `Class#method`. */
  private readonly turnsUsingStore = new Map<Turn, string>();
  private onTurnLeftStore: ((turn: Turn) => void) | undefined;

  takeIfFree(call: LockedCall, key: string): HeldLock | undefined {
    const turn = call.injected[0] ? undefined : this.queues.joinIfIdle(key);
    return turn && this.lockOf(turn, undefined);
  }

  async take(wait: LockWait, key: string): Promise<HeldLock> {
    const fullName = fullNameOf(wait.call);
    const store = wait.call.injected[0] as LockStore | undefined;
    const storeLock = store && new StoreLock(store, key, fullName);
    const lock = this.lockOf(this.queues.join(key), storeLock);
    if (storeLock) this.turnsUsingStore.set(lock.turn, fullName);
    try {
      await wait.acquire(lock.turn, storeLock);
    } catch (error) {
      void lock.release();
      throw error;
    }
    return lock;
  }

  /** Lets the calls under way release their locks in the store. A call that still runs after that keeps its lock. */
  async waitForReleases(): Promise<void> {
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

  private lockOf(turn: Turn, storeLock: StoreLock | undefined): HeldLock {
    const release = (): Promise<void> | undefined =>
      storeLock ? this.releaseInStore(turn, storeLock) : void this.queues.leave(turn);
    return { turn, signal: storeLock?.signal, release };
  }

  private async releaseInStore(turn: Turn, storeLock: StoreLock): Promise<void> {
    turn.isEnding = true;
    if (storeLock.isHeld) {
      turn.queue.noteStoreRequest();
      await storeLock.release();
    }
    this.queues.leave(turn);
    this.turnsUsingStore.delete(turn);
    this.onTurnLeftStore?.(turn);
  }
}
