import { AsyncLocalStorage } from 'node:async_hooks';

const listeners = new AsyncLocalStorage<() => void>();
let hasTimeLimits = false;

/** For `prepare`. Until then nothing can be abandoned, and no call pays for an AsyncLocalStorage. */
export function noteTimeLimit(): void {
  hasTimeLimits = true;
}

/** Calls the listener when a time limit inside `work` runs out, and again when what it gave up on has ended. */
export function onAbandonedWork<Result>(listener: () => void, work: () => Result): Result {
  if (!hasTimeLimits) return work();
  const outer = listeners.getStore();
  return listeners.run(outer ? () => (listener(), outer()) : listener, work);
}

/** Whom a time limit that begins here has to tell. */
export function abandonListener(): (() => void) | undefined {
  return listeners.getStore();
}
