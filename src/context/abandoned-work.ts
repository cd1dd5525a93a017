import { ContextVariable } from './context-variable.js';

/**
 * Work is abandoned when its time limit runs out: the caller gets a timeout, but the work may go on. The listener is
 * called then with `false`, and with `true` when the abandoned work ends.
 */
type AbandonListener = (hasEnded: boolean) => void;

const listeners = new ContextVariable<AbandonListener>();
let hasTimeLimits = false;

/**
 * Advice with a time limit calls this in `prepare`. Until then no work can be abandoned, so the async context stays
 * off.
 */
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
  let unfinishedParts = 1;
  const count = (hasEnded: boolean): void => {
    if (unfinishedParts === 0) return;
    unfinishedParts += hasEnded ? -1 : 1;
    if (unfinishedParts === 0) onEnd();
  };
  return onAbandonedWork(count, work).finally(() => count(true));
}
