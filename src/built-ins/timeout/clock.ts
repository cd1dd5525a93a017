import type { Call } from '../../core.js';
import { failedAttemptListener } from '../../context/failed-attempts.js';
import { onAbort } from '../../async/on-abort.js';
import type { SignalScope } from '../../context/signal.js';
import { now } from '../../time/clock.js';
import { withCallerStack, type CallerStack } from './caller-stack.js';
import { CallTimeoutError } from './call-timeout.error.js';
import { CommitAwareScope } from './commit-grace.js';

/**
 * Starts the timer of a time limit. When this limit or an outer one runs out, aborts the scope and calls `giveUp`.
 * A commit that is under way puts that off.
 * @returns the function that takes the timer and the listener away
 */
export function startClock(
  call: Call<{ ms?: number }>,
  callers: CallerStack,
  scope: SignalScope,
  outer: AbortSignal | undefined,
  giveUp: (reason: unknown, isOwnLimit: boolean) => void,
  startedAt = now(),
): () => void {
  const ms = call.options.ms!;
  // The time that the method took before it returned counts, less a millisecond that may only be rounding.
  const leftMs = Math.min(ms, Math.max(0, ms - (now() - startedAt - 1)));
  let stopListening: (() => void) | undefined = undefined;
  const stop = (): void => {
    clearTimeout(timer);
    stopListening?.();
  };
  const expire = (reason: unknown, isOwnLimit = false): void => {
    scope.abort(reason);
    giveUp(reason, isOwnLimit);
  };
  const runOut = (timeOut: () => void): void => {
    stop();
    if (scope instanceof CommitAwareScope) scope.afterGrace(timeOut);
    else timeOut();
  };
  const expireOwnLimit = (): void => {
    const error = withCallerStack(callers, new CallTimeoutError(call.className, call.methodName, ms));
    call.emit('timeout', { ms });
    expire(error, true);
    failedAttemptListener()?.(error);
  };
  const timer = setTimeout(() => runOut(expireOwnLimit), leftMs);
  if (outer) stopListening = onAbort(outer, (reason) => runOut(() => expire(reason)));
  return stop;
}
