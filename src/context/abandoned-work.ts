import { AsyncLocalStorage } from 'node:async_hooks';

type Listener = (hasEnded: boolean) => void;

const listeners = new AsyncLocalStorage<Listener>();
let hasTimeLimits = false;

/** For `prepare`. Until then nothing can be abandoned, and no call pays for an AsyncLocalStorage. */
export function noteTimeLimit(): void {
  hasTimeLimits = true;
}

/** Calls the listener when a time limit inside `work` runs out, and again when what it gave up on has ended. */
export function onAbandonedWork<Result>(listener: Listener, work: () => Result): Result {
  if (!hasTimeLimits) return work();
  const outer = listeners.getStore();
  return listeners.run(outer ? (hasEnded) => (listener(hasEnded), outer(hasEnded)) : listener, work);
}

/** Whom a time limit that begins here has to tell. */
export function abandonListener(): Listener | undefined {
  return listeners.getStore();
}
