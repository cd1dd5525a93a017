import { setMaxListeners } from 'node:events';
import { abandonListener } from './abandoned-work.js';
import { ContextVariable } from './context-variable.js';
import { onAbort } from './on-abort.js';

const innermostScope = new ContextVariable<SignalScope>();

/** The work below one time limit, and the signal that tells it to stop. */
export class SignalScope {
  /** Set when the work has ended. Timers and listeners that it left behind are then no longer under the limit. */
  hasEnded = false;
  aborted: { readonly reason: unknown } | undefined;
  readonly outer: SignalScope | undefined = nearestUnended(innermostScope.get());
  private readonly onAbandoned = abandonListener();
  private controller: AbortController | undefined;

  /** Made on demand, because most work never asks for it and an AbortController is slow to make. */
  get signal(): AbortSignal {
    if (!this.controller) {
      this.controller = new AbortController();
      // Any number of requests may listen below one limit, and that is no leak.
      setMaxListeners(0, this.controller.signal);
      if (this.aborted) this.controller.abort(this.aborted.reason);
    }
    return this.controller.signal;
  }

  /** The signal of the nearest limit further out whose work has not ended. */
  get outerSignal(): AbortSignal | undefined {
    return nearestUnended(this.outer)?.signal;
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
    return innermostScope.run(this, work);
  }
}

function nearestUnended(innermost: SignalScope | undefined): SignalScope | undefined {
  let scope = innermost;
  while (scope?.hasEnded) scope = scope.outer;
  return scope;
}

/** The scope behind `currentSignal()`, for code that may never need the signal itself. */
export function currentSignalScope(): SignalScope | undefined {
  const innermost = innermostScope.get();
  // Code that outlives its scope keeps the scope's signal only if the work ended in time, since that signal never
  // aborts.
  return nearestUnended(innermost) ?? (innermost?.aborted ? undefined : innermost);
}

/** The signal that aborts when the earliest time limit above this code runs out. `undefined` under none. */
export function currentSignal(): AbortSignal | undefined {
  return currentSignalScope()?.signal;
}

/** Runs work outside any time limit that is in force, for work that is meant to go on after the call. */
export function withoutSignal<Result>(work: () => Result): Result {
  return innermostScope.run(undefined, work);
}

/** Until the work has settled, its `currentSignal()` also aborts when this signal does. */
export async function withSignal(signal: AbortSignal, work: () => unknown): Promise<unknown> {
  const scope = new SignalScope();
  const stops = [scope.outerSignal, signal].map((cause) => onAbort(cause, () => scope.abort(cause!.reason)));
  try {
    return await scope.run(work);
  } finally {
    scope.end();
    for (const stop of stops) stop();
  }
}
