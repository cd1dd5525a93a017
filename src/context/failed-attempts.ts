import { ContextVariable } from './context-variable.js';

const listeners = new ContextVariable<(error: unknown) => void>();

/** Tells the listener of each attempt that fails inside `work`, even if a retry or a time limit later hides that error. */
export function onFailedAttempt<Result>(listener: (error: unknown) => void, work: () => Result): Result {
  return listeners.run(listener, work);
}

/** The function to tell of failed attempts that begin here, if anyone listens. */
export function failedAttemptListener(): ((error: unknown) => void) | undefined {
  return listeners.get();
}
