import { setMaxListeners } from 'node:events';
import { fullNameOf } from '../options/method-checks.js';
import { copyWithApp } from '../reflect/library-copies.js';
import { now } from '../time/clock.js';
import { ATTEMPT_WATCHES } from './failed-attempts.js';
import { detached, Hold, HoldKind } from './holds.js';
import { handOverListeners, onAbort } from '../async/on-abort.js';

const SIGNAL_SCOPES = new HoldKind<SignalScope>();
let hasTimeLimits = false;
/** The scopes whose signals are due to abort. One loop serves them, since recursion would overflow on deep nesting. */
const aborting: SignalScope[] = [];
/** Counted from the first refusal. A loop that a cut-off run has started would otherwise be refused for ever. */
const REFUSE_LATE_WORK_MS = 60_000;

type NamedCall = Parameters<typeof fullNameOf>[0];

/** An Observable's run that an abort has unsubscribed. Its scope ends at once, but a promise inside it may go on unseen. */
interface CutOffRun {
  readonly aborted: { readonly reason: unknown };
  readonly method: string;
  refusedUntil?: number;
}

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
  /** This scope's run if it was cut off, or else the one whose late work has made this scope. */
  cutOff: CutOffRun | undefined;
  /** Whether the abort only means that a subscriber has left, as after `take(1)`. */
  private hasCallerLeft = false;
  private controller: AbortController | undefined;
  private onAbandonedEnded: (() => void) | undefined;

  constructor(call?: NamedCall) {
    super(SIGNAL_SCOPES);
    const cutOff = call && cutOffRun();
    // A further call of the same method is a job's next run, and no late work.
    if (cutOff && cutOff.method !== fullNameOf(call)) this.cutOff = cutOff;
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
  abort(reason: unknown, hasCallerLeft = false): void {
    if (this.aborted) return;
    this.aborted = { reason };
    this.hasCallerLeft = hasCallerLeft || this.outerOfKind?.hasCallerLeft === true;
    if (!this.hasEnded) this.onAbandonedEnded = this.prolongOuterHolds();
    if (aborting.push(this) > 1) return;
    for (const scope of aborting) scope.controller?.abort(scope.aborted!.reason);
    aborting.length = 0;
  }

  /** For the scope of an Observable, when its subscription has ended. */
  noteUnsubscribed(call: NamedCall): void {
    const { aborted } = this;
    if (aborted && !this.hasEnded && !this.hasCallerLeft) this.cutOff = { aborted, method: fullNameOf(call) };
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

/** The cut-off run that the present code is late work of. */
export function cutOffRun(): CutOffRun | undefined {
  let scope = SIGNAL_SCOPES.latest;
  while (scope?.hasEnded && !scope.cutOff) scope = scope.outerOfKind;
  return scope?.cutOff;
}

/** Gives that run, if its late work is still to be refused. Its caller was told of a failure, and may have retried. */
export function refuseLateWork(): CutOffRun | undefined {
  const run = cutOffRun();
  return run && now() < (run.refusedUntil ??= now() + REFUSE_LATE_WORK_MS) ? run : undefined;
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

/**
 * Until the work has settled, its `currentSignal()` also aborts when this signal does.
 * @param hasSubscriberLeft given if the work is a subscription, which an abort ends
 */
export async function withSignal(
  signal: AbortSignal,
  work: () => unknown,
  call: NamedCall,
  hasSubscriberLeft?: () => boolean,
): Promise<unknown> {
  const scope = new SignalScope(call);
  const abort = (reason: unknown): void => scope.abort(reason, hasSubscriberLeft?.());
  const stops: (() => void)[] = [];
  const causes = [currentSignal(), signal];
  try {
    return await scope.run(() => {
      stops.push(...causes.map((cause) => onAbort(cause, abort)));
      return work();
    });
  } finally {
    if (hasSubscriberLeft) scope.noteUnsubscribed(call);
    scope.finish();
    for (const stop of stops) stop();
  }
}
