import {
  catchError,
  concatWith,
  defer,
  EMPTY,
  filter,
  finalize,
  NEVER,
  Observable,
  takeUntil,
  throwError,
} from 'rxjs';
import { currentSignal, type Call } from '../../core.js';
import { fullNameOf } from '../../options/method-checks.js';
import { interrupt, subscribedInside } from '../../results/observables.js';
import { type SignalScope } from '../../context/signal.js';
import type { CallerStack } from './caller-stack.js';
import { startClock } from './clock.js';
import { scopeFor } from './commit-grace.js';

/** The method's body and the first subscription share a signal. Each later subscription has its own. */
export function limitObservable(
  source: Observable<unknown>,
  call: Call<{ ms?: number }>,
  callers: CallerStack,
  bodyScope: SignalScope,
): Observable<unknown> {
  let scopeForFirst: SignalScope | undefined = bodyScope;
  return new Observable((subscriber) => {
    const scope = scopeForFirst ?? scopeFor(call);
    scopeForFirst = undefined;
    const outer = currentSignal() ?? bodyScope.nextOfKind?.signal;
    const expiry = new Observable<never>((clock) =>
      startClock(call, callers, scope, outer, (reason) => interrupt(clock, reason, fullNameOf(call))),
    );
    const end = (): void => {
      scope.noteUnsubscribed(call);
      scope.finish();
    };
    const work = subscribedInside((subscribe) => scope.run(subscribe), source).pipe(finalize(end));
    // The work is never subscribed to if a limit further out has run out already.
    return silentOnceAborted(work, scope).pipe(takeUntil(expiry), finalize(end)).subscribe(subscriber);
  });
}

/** The subscriber is to get the timeout, not the error or the completion that the work makes of the abort. */
function silentOnceAborted(work: Observable<unknown>, scope: SignalScope): Observable<unknown> {
  return work.pipe(
    filter(() => !scope.aborted),
    catchError((error: unknown) => (scope.aborted ? NEVER : throwError(() => error))),
    concatWith(defer(() => (scope.aborted ? NEVER : EMPTY))),
  );
}
