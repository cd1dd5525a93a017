import { isObject } from '../reflect/objects.js';
import { isAbortError, readPath } from './error-shapes.js';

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
