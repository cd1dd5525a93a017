import { STATUS_CODES } from 'node:http';
import { isFirstTime } from '../logging/say-once.js';
import { isOrInherits, type Class } from '../reflect/objects.js';
import { AdvisorError } from './advisor.error.js';
import { CallbackError } from './callback.error.js';
import { logCallbackError, logFailure } from './log-failure.js';
import { UnavailableError } from './unavailable.error.js';

/** All that a client is told of a fault in the app. */
export const INTERNAL_ERROR = 'Internal server error';

const originals = new WeakMap<object, Error>();

/** Whether the value is one of the library's errors, whose messages name classes and methods. */
export function isLibraryError(value: unknown): value is AdvisorError | UnavailableError {
  return value instanceof UnavailableError || value instanceof AdvisorError;
}

/** Whether a filter that catches this class was written for the library's errors. */
export function isLibraryErrorClass(type: Class): boolean {
  return [AdvisorError, UnavailableError].some((base) => isOrInherits(type.prototype, base.prototype));
}

/**
 * A copy of one of the library's errors, for code that may send it to a client. Its message is the standard text of its
 * status, and JSON shows nothing else. Its class, its fields and its stack are the original's, for logs.
 */
export function concealed(error: unknown): unknown {
  if (!isLibraryError(error) || originals.has(error)) return error;
  const hasStatus = error instanceof UnavailableError;
  if (!hasStatus) logInFull(error);
  // A real error, since loggers and error trackers test for one.
  const copy = Object.setPrototypeOf(new Error(), Object.getPrototypeOf(error) as object) as Error;
  for (const key of Reflect.ownKeys(error)) {
    Object.defineProperty(copy, key, { value: Reflect.get(error, key), writable: true, configurable: true });
  }
  const message = hasStatus ? STATUS_CODES[error.getStatus()] : INTERNAL_ERROR;
  originals.set(copy, error);
  return Object.defineProperty(copy, 'message', { value: message, enumerable: true });
}

/** Undoes `concealed`. */
export function revealed<Thrown>(error: Thrown): Thrown {
  return (originals.get(error as object) as Thrown | undefined) ?? error;
}

/** Logs an error of the library once, however many handlers it has failed. */
export function logInFull(error: Error): void {
  if (error instanceof CallbackError) logCallbackError(error);
  else if (isFirstTime(error, 'logged')) logFailure(error.message, error);
}
