import { ContextVariable } from './context-variable.js';

/** Called when a time limit runs out, and again, with `true`, when the work that it gave up on has ended. */
export type AbandonListener = (hasEnded: boolean) => void;

const listeners = new ContextVariable<AbandonListener>();
let hasTimeLimits = false;

/** For `prepare`. Until some method has a time limit no work can be abandoned, and the async context stays off. */
export function noteTimeLimit(): void {
  hasTimeLimits = true;
}

/** Tells the listener of each time limit that runs out inside `work`. */
export function onAbandonedWork<Result>(listener: AbandonListener, work: () => Result): Result {
  if (!hasTimeLimits) return work();
  const outer = listeners.get();
  return listeners.run((hasEnded) => {
    listener(hasEnded);
    outer?.(hasEnded);
  }, work);
}

/** The listener that a time limit which begins here has to tell. */
export function abandonListener(): AbandonListener | undefined {
  return listeners.get();
}

/** Calls `onEnd` once the work has settled, and so has any part of it that a time limit gave up on. */
export function untilReallyEnded(work: () => Promise<unknown>, onEnd: () => void): Promise<unknown> {
  let running = 1;
  const count = (hasEnded: boolean): void => {
    if (running > 0 && (running += hasEnded ? -1 : 1) === 0) onEnd();
  };
  return onAbandonedWork(count, work).finally(() => count(true));
}
