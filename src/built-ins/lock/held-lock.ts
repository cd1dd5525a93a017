import { CLAIMS } from '../../context/claims.js';
import { Hold } from '../../context/holds.js';
import type { LockedCall } from './exclusive-options.js';
import type { Turn } from './lock-queues.js';
import type { LockWait } from './lock-wait.js';

/** The lock of one key, as a call has been given it. */
export interface HeldLock {
  readonly turn: Turn;
  /** Aborts when the store has lost the lock. A lock in memory has none. */
  readonly signal: AbortSignal | undefined;
  /** Runs the method, for a lock that has to know what happens inside it. */
  around?(work: () => Promise<unknown>): Promise<unknown>;
  /** Gives a promise, which never rejects, if the store is being asked to release the lock. */
  release(): Promise<void> | undefined;
}

/** Where a call gets its lock. */
export interface LockSource {
  /** Gives the lock if that needs no waiting, so that the method can start at once. */
  takeIfFree(call: LockedCall, key: string): HeldLock | undefined;
  take(wait: LockWait, key: string): Promise<HeldLock>;
}

/** Runs the method. Releases the lock when it has ended, and so has any part of it that a time limit gave up on. */
export async function runHolding(call: LockedCall, lock: HeldLock): Promise<unknown> {
  const { turn, signal } = lock;
  // Unsubscribing ends the work at once, but the hold ends a moment later.
  if (call.prepared.isObservable) call.signal.addEventListener('abort', () => (turn.isEnding = true));
  let released: Promise<void> | undefined;
  const onEnded = (): void => void (released = lock.release());
  const hold = (turn.hold = new Hold(CLAIMS, undefined, { onEnded }));
  const work = (): Promise<unknown> => call.run({ signal, holds: false });
  try {
    return await hold.run(lock.around ? () => lock.around!(work) : work);
  } finally {
    hold.finish();
    // The caller's next request may reach another process, and should find the lock free.
    if (signal) await released;
  }
}
