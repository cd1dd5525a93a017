import { AsyncLocalStorage } from 'node:async_hooks';

/** Node turns its async hooks on at the first `run`, so an app with no time limit pays nothing for this. */
const storage = new AsyncLocalStorage<AbortSignal | undefined>();

/** The signal that aborts when the earliest time limit above this code runs out. `undefined` under none. */
export function currentSignal(): AbortSignal | undefined {
  return storage.getStore();
}

export function withSignal<Result>(signal: AbortSignal, work: () => Result): Result {
  return storage.run(signal, work);
}

/** Runs work, and all that it starts, outside any time limit that is in force. */
export function withoutSignal<Result>(work: () => Result): Result {
  return storage.getStore() === undefined ? work() : storage.run(undefined, work);
}

/** Calls `listener` when the signal aborts, or now if it has. Returns the function that stops listening. */
export function onAbort(signal: AbortSignal | undefined, listener: () => void): () => void {
  if (signal?.aborted) listener();
  else signal?.addEventListener('abort', listener, { once: true });
  return () => signal?.removeEventListener('abort', listener);
}
