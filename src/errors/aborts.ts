import { isObject } from '../reflect/objects.js';
import { hasShape, isAbortError, readPath, type Shape } from './error-shapes.js';

const MAX_CAUSES = 5;

/** Whether an error, or one of its causes, only says that the work obeyed a signal that aborted with this reason. */
export function isDueToAbort(error: unknown, reason: unknown): boolean {
  let cause = error;
  for (let depth = 0; depth <= MAX_CAUSES && cause !== undefined; depth++) {
    if (cause === reason || isAbortError(cause)) return true;
    cause = readPath(cause, 'cause');
  }
  return false;
}

const TIMEOUT_WORDS = /time[d -]*out|deadline/i;
const TIMEOUT: readonly Shape[] = [
  ['name', TIMEOUT_WORDS],
  ['message', TIMEOUT_WORDS],
];

/**
 * Whether work has stopped because its caller no longer wanted it. An abort whose reason cannot be found may be a
 * timeout, so it does not pass for one.
 */
export function isCallersAbort(error: unknown, args: readonly unknown[]): boolean {
  const reason = abortReasonOf(error, args);
  if (reason === undefined) return false;
  return typeof reason === 'string' ? !TIMEOUT_WORDS.test(reason) : !hasShape(reason, TIMEOUT);
}

function abortReasonOf(error: unknown, args: readonly unknown[]): unknown {
  // axios keeps the request's signal in `config`.
  const reasons = [readPath(error, 'config'), ...args]
    .flatMap((holder) => [holder, readPath(holder, 'signal')])
    .filter((signal) => readPath(signal, 'aborted') === true)
    .map((signal) => readPath(signal, 'reason'));
  // fetch rejects with the reason itself, which is a DOMException unless the caller gave another.
  if (reasons.includes(error)) return error;
  if (!isAbortError(error)) return undefined;
  if (readPath(error, 'code') === DOMException.ABORT_ERR) return error;
  return readPath(error, 'cause') ?? reasons[0];
}

const queueTimeouts = new WeakSet<object>();

/** Says whether a timeout is due to a wait for the app's own advice, such as for a lock, and not to the service. */
export function setQueueTimeout(reason: unknown, isDueToQueue: boolean): void {
  if (!isObject(reason)) return;
  if (isDueToQueue) queueTimeouts.add(reason);
  else queueTimeouts.delete(reason);
}

export function isQueueTimeout(error: unknown): boolean {
  return queueTimeouts.has(error as object);
}
