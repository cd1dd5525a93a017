import type { Call } from '../../core.js';
import { failedAttemptListener } from '../../context/failed-attempts.js';
import { onAbort } from '../../context/on-abort.js';
import type { SignalScope } from '../../context/signal.js';
import { raisedAt, type CallerStack } from './caller-stack.js';
import { CallTimeoutError } from './call-timeout.error.js';

/**
 * Aborts the scope when this limit or an outer one runs out, and then gives up.
 * @returns the function that takes the timer and the listener away
 */
export function startClock(
  { className, methodName, options }: Call<{ ms?: number }>,
  callers: CallerStack,
  scope: SignalScope,
  outer: AbortSignal | undefined,
  giveUp: (reason: unknown) => void,
  startedAt = Date.now(),
): () => void {
  const ms = options.ms!;
  // The synchronous part of the method counts, less a millisecond that may only be rounding.
  const left = Math.min(ms, Math.max(0, ms - (Date.now() - startedAt - 1)));
  let stopListening: (() => void) | undefined = undefined;
  const stop = (): void => {
    clearTimeout(timer);
    stopListening?.();
  };
  const expire = (reason: unknown): void => {
    stop();
    scope.abort(reason);
    giveUp(reason);
  };
  const timer = setTimeout(() => {
    const error = raisedAt(callers, new CallTimeoutError(className, methodName, ms));
    expire(error);
    failedAttemptListener()?.(error);
  }, left);
  if (outer) stopListening = onAbort(outer, () => expire(outer.reason));
  return stop;
}
