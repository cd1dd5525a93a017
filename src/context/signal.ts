import { AsyncLocalStorage } from 'node:async_hooks';
import { setMaxListeners } from 'node:events';
import { abandonListener } from './abandoned-work.js';

/** The work below one time limit. */
export class SignalScope {
  /** Set when that work has ended. Timers and listeners that it left behind are then no longer under the limit. */
  hasEnded = false;
  aborted: { readonly reason: unknown } | undefined;
  readonly outer: SignalScope | undefined = inForce(storage.getStore());
  private readonly onAbandoned = abandonListener();
  private controller: AbortController | undefined;

  /** Made on demand, because most work never asks for it and it is dear. */
  get signal(): AbortSignal {
    if (!this.controller) {
      this.controller = new AbortController();
      // Any number of calls may run below one limit, and each removes its listener.
      setMaxListeners(0, this.controller.signal);
      if (this.aborted) this.controller.abort(this.aborted.reason);
    }
    return this.controller.signal;
  }

  /** Of the nearest limit further out whose work has not ended. */
  get outerSignal(): AbortSignal | undefined {
    return inForce(this.outer)?.signal;
  }

  abort(reason: unknown): void {
    if (this.aborted) return;
    this.aborted = { reason };
    this.controller?.abort(reason);
    if (!this.hasEnded) this.onAbandoned?.(false);
  }

  end(): void {
    if (this.aborted && !this.hasEnded) this.onAbandoned?.(true);
    this.hasEnded = true;
  }

  run<Result>(work: () => Result): Result {
    return storage.run(this, work);
  }
}

/** Node turns its async hooks on at the first `run`, so an app with no time limit pays nothing for this. */
const storage = new AsyncLocalStorage<SignalScope | undefined>();

function inForce(innermost: SignalScope | undefined): SignalScope | undefined {
  let scope = innermost;
  while (scope?.hasEnded) scope = scope.outer;
  return scope;
}

/** The signal that aborts when the earliest time limit above this code runs out. `undefined` under none. */
export function currentSignal(): AbortSignal | undefined {
  const innermost = storage.getStore();
  // The signal of work that ended in time never aborts, and so does no harm to what that work left running.
  return (inForce(innermost) ?? (innermost?.aborted ? undefined : innermost))?.signal;
}

/** Runs work outside any time limit that is in force, for work that is meant to go on after the call. */
export function withoutSignal<Result>(work: () => Result): Result {
  return storage.getStore() === undefined ? work() : storage.run(undefined, work);
}

/** Makes a signal from elsewhere the current one, until the work has settled. */
export async function withSignal(signal: AbortSignal, work: () => unknown): Promise<unknown> {
  const scope = new SignalScope();
  const stopListening = onAbort(signal, () => scope.abort(signal.reason));
  try {
    return await scope.run(work);
  } finally {
    scope.end();
    stopListening();
  }
}

/** Calls `listener` when the signal aborts, or now if it has. Returns the function that stops listening. */
export function onAbort(signal: AbortSignal | undefined, listener: () => void): () => void {
  if (signal?.aborted) listener();
  else signal?.addEventListener('abort', listener, { once: true });
  return () => signal?.removeEventListener('abort', listener);
}
