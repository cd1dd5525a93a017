/** Registered, since the store may come from another copy of the library than the advice. */
export const KEEP_FOR = Symbol.for('nestjs-advisor:keep-lock-for');

/** What a store adds to its release function if it can keep a lock without the process that took it. */
export interface LastingRelease {
  /** From now on, the lock stays taken for at least `ms`, even if it is released or the process ends. */
  [KEEP_FOR]?(ms: number): void;
}
