import { CLAIMS } from '../../context/claims.js';
import { Hold } from '../../context/holds.js';
import { onAbort } from '../../async/on-abort.js';
import type { LockedCall } from './exclusive-options.js';
import { watchHolding, type WatchedLock } from './hold-watch.js';
import type { Turn } from './lock-queue.js';

/** The lock of one key, as a call has been given it. */
export interface HeldLock {
  readonly turn: Turn;
  /** The lock itself, or the one that the call's transaction has lent it. */
  readonly appLock: WatchedLock;
  /** Aborts when the lock is lost. A lock that cannot be lost has none. */
  readonly signal: AbortSignal | undefined;
  /** Runs the method, for a lock that has to know what happens inside it. */
  around?(work: () => Promise<unknown>): Promise<unknown>;
  /** Keeps the lock taken for at least `ms` from now. A release before that returns without waiting for it. */
  keepFor(ms: number): void;
  /** Gives a promise, which never rejects, if the store is being asked to release the lock. */
  release(): Promise<void> | undefined;
}

/** The locks of one call, as one. */
type AllLocks = Pick<HeldLock, 'signal' | 'around' | 'release'>;

/** Runs the method. Releases its locks when it has ended, and so has any part of it that a time limit gave up on. */
export function runHolding(call: LockedCall, locks: readonly HeldLock[]): Promise<unknown> {
  watchHolding(
    call,
    locks.map(({ appLock }) => appLock),
  );
  const lock = locks.length === 1 ? locks[0]! : combine(locks);
  const { signal } = lock;
  let released: Promise<void> | undefined;
  const onEnded = (): void => void (released = lock.release());
  const hold = new Hold(CLAIMS, undefined, { onEnded });
  for (const { turn } of locks) turn.hold = hold;
  const { minHoldMs } = call.options;
  if (minHoldMs) for (const one of locks) one.keepFor(minHoldMs);
  // Unsubscribing ends the work at once, but the hold ends a moment later.
  if (call.prepared.isObservable) {
    call.signal.addEventListener('abort', () => locks.forEach(({ turn }) => (turn.isEnding = true)));
  }
  const work = (): Promise<unknown> => call.run({ signal, holds: false });
  const outcome = hold.runToEnd(lock.around ? () => lock.around!(work) : work);
  // The caller's next request may reach another process, and should find the lock free.
  return signal ? outcome.finally(() => released) : outcome;
}

/** Releases the locks side by side. Never rejects. */
export async function releaseAll(locks: readonly HeldLock[]): Promise<void> {
  await Promise.all(locks.map(async (lock) => lock.release()));
}

/** To lose one of the locks is to lose the whole. */
function combine(locks: readonly HeldLock[]): AllLocks {
  const lost = locks.some(({ signal }) => signal) ? new AbortController() : undefined;
  const stops = locks.map(({ signal }) => onAbort(signal, (reason) => lost!.abort(reason)));
  return {
    signal: lost?.signal,
    around: (work) =>
      locks.reduce((inner, lock) => (lock.around ? () => lock.around!(inner) : inner), work)(),
    release: () => {
      for (const stop of stops) stop();
      return releaseAll(locks);
    },
  };
}
