import { fullNameOf } from '../../engine/method-checks.js';
import type { LockedCall } from './exclusive-options.js';
import type { HeldLock, LockSource } from './held-lock.js';
import { LockQueues, type Turn } from './lock-queues.js';
import { LockShutdown } from './lock-shutdown.js';
import type { LockStore } from './lock-store.js';
import type { LockWait } from './lock-wait.js';
import { MinHolds } from './min-holds.js';
import { StoreLock } from './store-lock.js';

/** The locks of one app. A call queues behind the app's other calls, and then asks the `LockStore`, if there is one. */
export class AppLocks implements LockSource {
  readonly shutdown = new LockShutdown();
  private readonly queues = new LockQueues();
  private readonly minHolds = new MinHolds();
  /** For each call that holds or wants a lock in the store, what tells the shutdown that it has ended. */
  private readonly turnsUsingStore = new Map<Turn, () => void>();

  takeIfFree(call: LockedCall, key: string): HeldLock | undefined {
    const turn = call.injected[0] ? undefined : this.queues.joinIfIdle(key);
    return turn && this.lockOf(turn, undefined);
  }

  async take(wait: LockWait, key: string): Promise<HeldLock> {
    const fullName = fullNameOf(wait.call);
    const store = wait.call.injected[0] as LockStore | undefined;
    const storeLock = store && new StoreLock(store, key, fullName);
    const lock = this.lockOf(this.queues.join(key), storeLock);
    if (storeLock) this.turnsUsingStore.set(lock.turn, this.shutdown.add(fullName));
    try {
      await wait.acquire(lock.turn, storeLock);
    } catch (error) {
      void lock.release();
      throw error;
    }
    return lock;
  }

  private lockOf(turn: Turn, storeLock: StoreLock | undefined): HeldLock {
    const minHolds = storeLock ? this.shutdown.minHolds : this.minHolds;
    const releaseNow = (): Promise<void> | undefined =>
      storeLock ? this.releaseInStore(turn, storeLock) : void this.queues.leave(turn);
    return {
      turn,
      signal: storeLock?.signal,
      keepFor: (ms) => {
        if (!storeLock?.keepFor(ms)) turn.keepFor(ms);
      },
      release: () => minHolds.releaseWhenDue(turn, releaseNow),
    };
  }

  private async releaseInStore(turn: Turn, storeLock: StoreLock): Promise<void> {
    turn.isEnding = true;
    if (storeLock.isHeld) {
      turn.queue.noteStoreRequest();
      await storeLock.release();
    }
    this.queues.leave(turn);
    this.turnsUsingStore.get(turn)?.();
    this.turnsUsingStore.delete(turn);
  }
}
