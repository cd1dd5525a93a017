import { catchError, concatMap, defer, finalize, from, of, retry, tap, throwError } from 'rxjs';
import type { Observable } from 'rxjs';
import type { Enter } from '../../async/capture-context.js';
import { currentSignal } from '../../core.js';
import { subscribedInside, withLateTeardown } from '../../results/observables.js';
import type { AttemptFailure, Attempts } from './attempts.js';

/** Thrown inside an Observable's pipe, to end the attempt that has emitted a failed result. */
class FailedEmission {
  constructor(
    readonly failure: AttemptFailure,
    readonly delayMs: number,
  ) {}
}

/** Each attempt calls the method anew: its Observable may only be replaying a failure that it has already had. */
export function retryObservable(
  ofCall: Attempts,
  first: Observable<unknown>,
  inCallContext: Enter,
): Observable<unknown> {
  const signalAtCall = currentSignal();
  return defer(() => {
    const attempts = ofCall.ofLazyRun();
    const signal = currentSignal() ?? signalAtCall;
    let isRepeat = false;
    let hasGivenUp = false;
    const delayAfter = (failure: AttemptFailure): number | undefined => {
      const delayMs = hasGivenUp ? undefined : inCallContext(() => attempts.delayAfter(failure, signal));
      hasGivenUp = delayMs === undefined;
      return delayMs;
    };
    const endAtFailedResult = (value: unknown): void => {
      const failure = attempts.failureIn(value);
      const delayMs = failure && delayAfter(failure);
      if (failure && delayMs !== undefined) throw new FailedEmission(failure, delayMs);
    };
    const delay = (error: unknown): Observable<boolean> => {
      isRepeat = true;
      const isEmission = error instanceof FailedEmission;
      const failure = isEmission ? error.failure : attempts.failureOf(error);
      const delayMs = isEmission ? error.delayMs : delayAfter(failure);
      const giveUp = throwError(() => (isEmission ? error : failure.value));
      return attempts
        .wait(failure, delayMs, signal)
        .pipe(concatMap((goesOn) => (goesOn ? of(true) : giveUp)));
    };
    return defer(() => {
      const source = from(isRepeat ? (inCallContext(() => attempts.repeat()) as Observable<unknown>) : first);
      return attempts.isWatching
        ? subscribedInside((subscribe) => attempts.watch(subscribe), source)
        : withLateTeardown(source);
    }).pipe(
      tap(endAtFailedResult),
      retry({ delay }),
      catchError((error: unknown) =>
        error instanceof FailedEmission ? of(error.failure.value) : throwError(() => error),
      ),
      finalize(() => attempts.finish()),
    );
  });
}
