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
