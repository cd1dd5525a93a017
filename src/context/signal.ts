import { setMaxListeners } from 'node:events';
import { copyWithApp } from '../reflect/library-copies.js';
import { ATTEMPT_WATCHES } from './failed-attempts.js';
import { detached, Hold, HoldKind } from './holds.js';
import { handOverListeners, onAbort } from '../async/on-abort.js';

const SIGNAL_SCOPES = new HoldKind<SignalScope>();
let hasTimeLimits = false;
/** The scopes whose signals are due to abort. One loop serves them, since recursion would overflow on deep nesting. */
const aborting: SignalScope[] = [];

/** Advice with a time limit calls this in `prepare`. */
export function noteTimeLimit(): void {
  hasTimeLimits = true;
}

/** Until the process has a time limit, nothing can prolong a hold, and the async context may stay off. */
export function canWorkBeAbandoned(): boolean {
  return hasTimeLimits;
}

/** The hold of a time limit: the work below it, and the signal that tells that work to stop. */
export class SignalScope extends Hold {
  aborted: { readonly reason: unknown } | undefined;
  private controller: AbortController | undefined;
  private onAbandonedEnded: (() => void) | undefined;

  constructor() {
    super(SIGNAL_SCOPES);
  }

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

  /** Like `run`, but the time limits further out do not apply to the work. */
  runAlone<Result>(work: () => Result): Result {
    return SIGNAL_SCOPES.leave(() => this.run(work));
  }

  /** Gives up on the work. The holds further out are prolonged first, since a listener may end the work at once. */
  abort(reason: unknown): void {
    if (this.aborted) return;
    this.aborted = { reason };
    if (!this.hasEnded) this.onAbandonedEnded = this.prolongOuterHolds();
    if (aborting.push(this) > 1) return;
    for (const scope of aborting) scope.controller?.abort(scope.aborted!.reason);
    aborting.length = 0;
  }

  override finish(): void {
    const { onAbandonedEnded } = this;
    this.onAbandonedEnded = undefined;
    super.finish();
    // Work that is still running is now under the next limit further out.
    const outer = this.controller && !this.aborted ? this.nextOfKind : undefined;
    if (outer) handOverListeners(this.signal, outer);
    onAbandonedEnded?.();
  }
}

/** The scope behind `currentSignal()`, for code that may never need the signal itself. */
export function currentSignalScope(): SignalScope | undefined {
  const { latest } = SIGNAL_SCOPES;
  if (!latest?.hasEnded) return latest;
  // Code that outlives its scope keeps the scope's signal only if the work ended in time, since that signal never
  // aborts.
  return latest.nextOfKind ?? (latest.aborted ? undefined : latest);
}

/** The signal that aborts when the earliest time limit above this code runs out. `undefined` under none. */
export function currentSignal(): AbortSignal | undefined {
  return currentSignalScope()?.signal ?? copyWithApp()?.currentSignal();
}

/**
 * Runs work outside any time limit that is in force, for work that is meant to go on after the call. It stays inside
 * the caller's locks and transactions while they last, and does not make them last longer.
 */
export function withoutSignal<Result>(work: () => Result): Result {
  const other = copyWithApp();
  if (other) return other.withoutSignal(work);
  return detached([SIGNAL_SCOPES, ATTEMPT_WATCHES], work);
}

/** Until the work has settled, its `currentSignal()` also aborts when this signal does. */
export async function withSignal(signal: AbortSignal, work: () => unknown): Promise<unknown> {
  const scope = new SignalScope();
  const stops: (() => void)[] = [];
  const causes = [currentSignal(), signal];
  try {
    return await scope.run(() => {
      stops.push(...causes.map((cause) => onAbort(cause, (reason) => scope.abort(reason))));
      return work();
    });
  } finally {
    scope.finish();
    for (const stop of stops) stop();
  }
}
