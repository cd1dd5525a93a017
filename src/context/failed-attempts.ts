import { ContextVariable } from './context-variable.js';

const listeners = new ContextVariable<(error: unknown) => void>();

/**
 * An attempt is one try of a retry, or one run under a time limit. Tells the listener of each attempt that fails inside
 * `work`, even if the caller never gets that error. A circuit breaker counts such failures.
 */
export function onFailedAttempt<Result>(listener: (error: unknown) => void, work: () => Result): Result {
  return listeners.run(listener, work);
}

/** The listener of the nearest `onFailedAttempt` above this code, if there is one. */
export function failedAttemptListener(): ((error: unknown) => void) | undefined {
  return listeners.get();
}
