import { onAbort } from '../../async/on-abort.js';
import type { Hold } from '../../context/holds.js';
import { getOrAdd } from '../../reflect/objects.js';
import { now } from '../../time/clock.js';
import { isInsideTransaction } from '../../transactions/in-force.js';
import type { LockedCall } from './exclusive-options.js';
import type { HeldLock } from './held-lock.js';
import type { HoldWatch, WatchedLock } from './hold-watch.js';
import { Queue, type Turn } from './lock-queue.js';
import type { LockShutdown } from './lock-shutdown.js';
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

  holderOf(key: string): Hold | undefined {
    return this.queues.get(key)?.first?.hold;
  }

  /** Gives the lock if that needs no waiting, so that the method can start at once. */
  takeIfFree(call: LockedCall, key: string): HeldLock | undefined {
    if (call.injected[0] || this.queues.has(key)) return undefined;
    const queue = new Queue(key, this.removeQueue);
    this.queues.set(key, queue);
    return new AppLock(call, queue.join(), undefined, this.minHolds);
  }

  async take(wait: LockWait, key: string): Promise<HeldLock> {
    const { call } = wait;
    const queue = getOrAdd(this.queues, key, () => new Queue(key, this.removeQueue));
    if (!queue.first) queue.heldLocallySince = this.streaks.resume(key);
    const turn = queue.join();
    const storeLock = call.injected[0] ? new StoreLock(call, turn, this.shutdown.add(call)) : undefined;
    try {
      await wait.acquire(turn, storeLock);
    } catch (error) {
      void (storeLock ?? turn).leave();
      for (const watch of queue.granted?.watches ?? []) watch.noteRefusal();
      throw error;
    }
    return new AppLock(call, turn, storeLock, storeLock ? this.shutdown.minHolds : this.minHolds);
  }

  private readonly removeQueue = ({ key, silence, heldLocallySince }: Queue): void => {
    this.queues.delete(key);
    silence?.end();
    if (heldLocallySince !== undefined) this.streaks.suspend(key, heldLocallySince);
  };
}

/** One key's lock from its grant to its release, however many calls of a transaction use it. */
class AppLock implements HeldLock, WatchedLock {
  readonly name: string;
  readonly grantedAt = now();
  readonly watches: HoldWatch[] = [];
  readonly lost: AbortController | undefined;
  private released: Promise<void> | undefined;
  private stopReportingLoss: (() => void) | undefined;

  constructor(
    call: LockedCall,
    readonly turn: Turn,
    private readonly storeLock: StoreLock | undefined,
    private readonly minHolds: MinHolds,
  ) {
    this.name = call.prepared.name;
    // In a transaction, a later call on the same lock may have a `maxHoldMs`.
    const mayExpire = call.options.maxHoldMs !== undefined || isInsideTransaction();
    this.lost = storeLock?.lost ?? (mayExpire ? new AbortController() : undefined);
    turn.queue.granted = this;
    this.stopReportingLoss =
      this.lost && onAbort(this.lost.signal, (error) => call.emit('lock-lost', { name: this.name, error }));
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

  keepFor(ms: number): void {
    if (!this.storeLock?.keepFor(ms)) this.turn.keepFor(ms);
  }

  /** Only the first call releases the lock: it may have a new holder by the time that overdue work ends. */
  release(): Promise<void> | undefined {
    if (this.isReleased) return this.released;
    this.turn.queue.granted = undefined;
    this.stopReportingLoss?.();
    // It refers to the call, and `minHoldMs` may keep this lock for long.
    this.stopReportingLoss = undefined;
    for (const watch of this.watches) watch.noteRelease();
    return (this.released = this.minHolds.leaveWhenDue(this.turn, this.storeLock ?? this.turn));
  }
}
