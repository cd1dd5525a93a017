import { getOrAdd } from '../../reflect/objects.js';
import { isInsideTransaction } from '../../transactions/in-force.js';
import type { LockedCall } from './exclusive-options.js';
import type { HeldLock } from './held-lock.js';
import type { HoldWatch, WatchedLock } from './hold-watch.js';
import { Queue, type Turn } from './lock-queue.js';
import type { LockShutdown } from './lock-shutdown.js';
import type { LockStore } from './lock-store.js';
import { LockStreaks } from './lock-streaks.js';
import type { LockWait } from './lock-wait.js';
import { MinHolds } from './min-holds.js';
import { StoreLock } from './store-lock.js';

/** The locks of one app. A call queues behind the app's other calls, and then asks the `LockStore`, if there is one. */
export class AppLocks {
  /** A queue for each key that is in use. An idle key has none. */
  private readonly queues = new Map<string, Queue>();
  private readonly streaks = new LockStreaks();
  private readonly minHolds = new MinHolds();

  constructor(private readonly shutdown: LockShutdown) {}

  get granted(): WatchedLock[] {
    return [...this.queues.values()].flatMap(({ granted }) => granted ?? []);
  }

  /** Gives the lock if that needs no waiting, so that the method can start at once. */
  takeIfFree(call: LockedCall, key: string): HeldLock | undefined {
    if (call.injected[0] || this.queues.has(key)) return undefined;
    const queue = new Queue(key, this.removeQueue);
    this.queues.set(key, queue);
    return new AppLock(call, queue.join(), this.minHolds).grant();
  }

  async take(wait: LockWait, key: string): Promise<HeldLock> {
    const { call } = wait;
    const queue = getOrAdd(this.queues, key, () => new Queue(key, this.removeQueue));
    if (!queue.first) queue.heldLocallySince = this.streaks.resume(key);
    const lock = call.injected[0]
      ? new AppLockInStore(call, queue.join(), this.shutdown)
      : new AppLock(call, queue.join(), this.minHolds);
    try {
      await wait.acquire(lock.turn, lock.storeLock);
    } catch (error) {
      void lock.leave();
      for (const watch of queue.granted?.watches ?? []) watch.noteRefusal();
      throw error;
    }
    return lock.grant();
  }

  private readonly removeQueue = ({ key, silence, heldLocallySince }: Queue): void => {
    this.queues.delete(key);
    silence?.end();
    if (heldLocallySince !== undefined) this.streaks.suspend(key, heldLocallySince);
  };
}

/** One key's lock from the request to its release, however many calls of a transaction use it. */
class AppLock implements HeldLock, WatchedLock {
  readonly name: string;
  readonly watches: HoldWatch[] = [];
  readonly lost: AbortController | undefined;
  declare readonly storeLock?: StoreLock;
  private released: Promise<void> | undefined;

  constructor(
    call: LockedCall,
    readonly turn: Turn,
    private readonly minHolds: MinHolds,
  ) {
    this.name = call.prepared.name;
    // In a transaction, a later call on the same lock may have a `maxHoldMs`.
    const canBeLost = call.injected[0] || call.options.maxHoldMs !== undefined || isInsideTransaction();
    this.lost = canBeLost ? new AbortController() : undefined;
  }

  get appLock(): WatchedLock {
    return this;
  }

  get signal(): AbortSignal | undefined {
    return this.lost?.signal;
  }

  get isReleased(): boolean {
    return this.turn.queue.granted !== this;
  }

  grant(): this {
    return (this.turn.queue.granted = this);
  }

  keepFor(ms: number): void {
    if (!this.storeLock?.keepFor(ms)) this.turn.keepFor(ms);
  }

  /** Only the first call releases the lock: it may have a new holder by the time that overdue work ends. */
  release(): Promise<void> | undefined {
    if (this.isReleased) return this.released;
    this.turn.queue.granted = undefined;
    for (const watch of this.watches) watch.noteRelease();
    return (this.released = this.minHolds.leaveWhenDue(this.turn, this));
  }

  /** Lets the next call have its turn. */
  leave(): Promise<void> | undefined {
    return this.turn.leave();
  }
}

/** A lock that is also taken in the `LockStore`. A shutdown waits until the store has it back. */
class AppLockInStore extends AppLock {
  override readonly storeLock: StoreLock;
  private readonly endShutdownWait: () => void;

  constructor(call: LockedCall, turn: Turn, shutdown: LockShutdown) {
    super(call, turn, shutdown.minHolds);
    const { fullName } = call.prepared;
    this.storeLock = new StoreLock(call.injected[0] as LockStore, turn.queue.key, fullName, this.lost!);
    this.endShutdownWait = shutdown.add(fullName);
  }

  override async leave(): Promise<void> {
    const { turn, storeLock } = this;
    turn.isEnding = true;
    if (storeLock.isHeld) {
      turn.queue.noteStoreRequest();
      await storeLock.release();
    }
    turn.leave();
    this.endShutdownWait();
  }
}
