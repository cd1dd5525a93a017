import { LogWriter } from '../logging/log-writer.js';
import type { CallbackError } from './callback.error.js';
import { stackOf } from './thrown.js';

const logger = new LogWriter('Advisor');
const logged = new WeakSet<CallbackError>();

/** Logs the error in full, once, even when several callers shared the call that failed. */
export function logCallbackError(error: CallbackError): void {
  if (logged.has(error)) return;
  logged.add(error);
  logFailure(`${error.message} [errorId=${error.id}]`, stackOf(error.cause) ? error.cause : error);
}

export function logFailure(message: string, thrown: unknown): void {
  logger.report('error', message, thrown);
}
