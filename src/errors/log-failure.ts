import { LogWriter } from '../logging/log-writer.js';
import { isFirstTime } from '../logging/say-once.js';
import type { CallbackError } from './callback.error.js';
import { readPath } from './error-shapes.js';
import { describeThrown } from './thrown.js';

const logger = new LogWriter('Advisor');

/** Logs the error in full, once, even when several callers shared the call that failed. */
export function logCallbackError(error: CallbackError): void {
  if (!isFirstTime(error, 'logged')) return;
  const stack = readPath(error.cause, 'stack');
  logFailure(
    `${error.message} [errorId=${error.id}]`,
    stack && typeof stack === 'string' ? error.cause : error,
  );
}

/** Logs the message at the `error` level, with the stack of what was thrown. */
export function logFailure(message: string, thrown: unknown): void {
  logger.report('error', message, thrown);
}

/** Logs that `subject`, the start of a sentence, "failed with" what was thrown. */
export function logFailureOf(subject: string, thrown: unknown): void {
  logFailure(`${subject} failed with ${describeThrown(thrown)}`, thrown);
}
