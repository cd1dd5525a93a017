import { Hold, HoldKind } from './holds.js';

type Listener = (error: unknown) => void;

export const ATTEMPT_WATCHES = new HoldKind<Hold<Listener>>();

/**
 * An attempt is one try of a retry, or one run under a time limit. Tells the listener of each attempt that fails inside
 * `work`, even if the caller never gets that error. A circuit breaker counts such failures.
 */
export function onFailedAttempt(listener: Listener, work: () => Promise<unknown>): Promise<unknown> {
  return new Hold(ATTEMPT_WATCHES, listener).runToEnd(work);
}

/** The listener of the nearest `onFailedAttempt` above this code, if there is one. */
export function failedAttemptListener(): Listener | undefined {
  return ATTEMPT_WATCHES.current?.subject;
}
