/** Provide this class, in any module, to share the locks of `@Exclusive` among processes. Without it they are in memory. */
export abstract class LockStore {
  /**
   * Takes a lock if it is free, and never waits for it: the library queues the calls, and asks again.
   * @param key 64 hexadecimal digits, the same in every process
   * @param onLost to call if the lock may have passed to someone else before its release, as when a connection drops
   * @returns the function that releases the lock, or `undefined` if the lock is taken. Rejects if the store cannot tell.
   */
  abstract tryAcquire(key: string, onLost: (cause?: unknown) => void): Promise<(() => unknown) | undefined>;
}

/** Registered, since the store may come from another copy of the library than the advice. */
export const KEEP_FOR = Symbol.for('nestjs-advisor:keep-lock-for');

/** What a store adds to its release function if it can keep a lock without the process that took it. */
export interface LastingRelease {
  /** From now on, the lock stays taken for at least `ms`, even if it is released or the process ends. */
  [KEEP_FOR]?(ms: number): void;
}
