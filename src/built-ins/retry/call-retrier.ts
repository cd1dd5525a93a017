import { Inject, Injectable, Optional } from '@nestjs/common';
import { catchError, concatMap, defer, firstValueFrom, Observable, of, retry, tap, throwError } from 'rxjs';
import { AdviceUsageError, type Advice, type Site } from '../../core.js';
import { stayInContext, type Enter } from '../../context/capture-context.js';
import { onAbort } from '../../context/on-abort.js';
import { currentSignalScope, currentSignal, type SignalScope } from '../../context/signal.js';
import { builtIn } from '../../decorators/built-in-decorator.js';
import type { AdviceDecorator, Unknown } from '../../decorators/typed-options.js';
import { failAs } from '../../engine/failure.js';
import { isOnManyMethods, fullNameOf, refuseGenerator, requireWaitable } from '../../engine/method-checks.js';
import { ErrorClassifier } from '../../errors/error-classifier.js';
import { isFetchResponse, releaseBody } from '../../errors/http-responses.js';
import { AppClosing } from '../../module/shutdown/app-closing.js';
import { checkOptions } from '../../options/check-options.js';
import { kindOf } from '../../results/result-kind.js';
import { wrapResult } from '../../results/wrap-result.js';
import type { ArgumentsWithWhenResult } from '../failed-results.js';
import { OneShotArguments } from '../one-shot-arguments.js';
import { Attempts, type AttemptFailure, type RetriedCall } from './attempts.js';
import { RETRY_RULES, type RetryableOptions } from './retry-options.js';

export type { RetryableOptions };

/** Thrown inside an Observable's pipe, to end the attempt that has emitted a failed result. */
class FailedEmission {
  constructor(
    readonly failure: AttemptFailure,
    readonly delayMs: number,
  ) {}
}

/** The advice behind `@Retryable`. */
@Injectable()
export class CallRetrier implements Advice<RetryableOptions, unknown, Site> {
  /** @internal */
  @Optional() @Inject(AppClosing) readonly closing?: AppClosing;
  /** @internal */
  @Optional() @Inject(ErrorClassifier) readonly classifier: ErrorClassifier = new ErrorClassifier();

  prepare(site: Site<RetryableOptions>): Site {
    checkOptions(site.options, RETRY_RULES);
    refuseGenerator(site);
    if (site.options.delayMs && !isOnManyMethods(site)) requireWaitable(site, 'A retry with "delayMs"');
    return site;
  }

  around(call: RetriedCall): unknown {
    const attempts = new Attempts(call, new OneShotArguments(call.args), this);
    for (let attempt = 1; ; attempt++) {
      let result: unknown;
      try {
        result = call.proceed();
      } catch (error) {
        const { returns } = call.prepared;
        if (returns === 'unknown' && isRetriedAtOnce(attempts, errorFailure(error), attempt)) continue;
        result = failAs(returns, error);
      }
      const kind = kindOf(result);
      // The usual case is spared the closures below.
      if (kind === 'promise') {
        return this.retryPromise(attempts, Promise.resolve(result), attempt, stayInContext);
      }
      if (kind === 'value') {
        const failure = attempts.failureIn(result);
        if (failure && isRetriedAtOnce(attempts, failure, attempt)) continue;
        return result;
      }
      return wrapResult(call, result, {
        advice: 'Retryable',
        promise: (start, inCallContext) => this.retryPromise(attempts, start(), attempt, inCallContext),
        observable: (source, inCallContext) => this.retryObservable(attempts, source, attempt, inCallContext),
        generator() {
          throw new AdviceUsageError(
            `Retryable cannot repeat ${fullNameOf(call)}: it returns a generator. Return an Observable.`,
          );
        },
      });
    }
  }

  /** Not `async`, which would slow the usual call: one that succeeds at once. */
  private retryPromise(
    attempts: Attempts,
    outcome: Promise<unknown>,
    attempt: number,
    inCallContext: Enter,
  ): Promise<unknown> {
    // Taken now: by the time of a failure, a limit that has run out may no longer be in force.
    const scope = currentSignalScope();
    return outcome.then(
      (result) => {
        const failure = attempts.failureIn(result);
        return failure ? this.retryAfter(failure, attempts, attempt, inCallContext, scope) : result;
      },
      (error: unknown) => this.retryAfter(errorFailure(error), attempts, attempt, inCallContext, scope),
    );
  }

  /** Runs the method until an attempt succeeds, or there is to be no further one. */
  private async retryAfter(
    first: AttemptFailure,
    attempts: Attempts,
    firstAttempt: number,
    inCallContext: Enter,
    scope: SignalScope | undefined,
  ): Promise<unknown> {
    const isRetried = (failure: AttemptFailure, attempt: number): Promise<boolean> | false =>
      inCallContext(() => {
        const delayMs = attempts.delayAfter(failure, attempt, scope?.signal);
        return delayMs !== undefined && firstValueFrom(this.wait(attempts, failure, delayMs, scope?.signal));
      });
    let failure = first;
    for (let attempt = firstAttempt; await isRetried(failure, attempt); attempt++) {
      try {
        const result = await inCallContext(() => Promise.resolve(attempts.call.proceed()));
        const next = attempts.failureIn(result);
        if (!next) return result;
        failure = next;
      } catch (error) {
        failure = errorFailure(error);
      }
    }
    if (failure.kind === 'error') throw failure.value;
    return failure.value;
  }

  /** Each attempt calls the method anew: its Observable may only be replaying a failure that it has already had. */
  private retryObservable(
    attempts: Attempts,
    first: Observable<unknown>,
    firstAttempt: number,
    inCallContext: Enter,
  ): Observable<unknown> {
    const signalAtCall = currentSignal();
    return defer(() => {
      const signal = currentSignal() ?? signalAtCall;
      let attempt = firstAttempt - 1;
      let hasGivenUp = false;
      const delayAfter = (failure: AttemptFailure): number | undefined => {
        const delayMs = hasGivenUp
          ? undefined
          : inCallContext(() => attempts.delayAfter(failure, attempt, signal));
        hasGivenUp = delayMs === undefined;
        return delayMs;
      };
      const endAtFailedResult = (value: unknown): void => {
        const failure = attempts.failureIn(value);
        const delayMs = failure && delayAfter(failure);
        if (failure && delayMs !== undefined) throw new FailedEmission(failure, delayMs);
      };
      const delay = (error: unknown): Observable<boolean> => {
        const { failure, delayMs } =
          error instanceof FailedEmission
            ? error
            : { failure: errorFailure(error), delayMs: delayAfter(errorFailure(error)) };
        const waited = delayMs === undefined ? of(false) : this.wait(attempts, failure, delayMs, signal);
        return waited.pipe(concatMap((goesOn) => (goesOn ? of(true) : throwError(() => error))));
      };
      return defer(() =>
        ++attempt === firstAttempt
          ? first
          : (inCallContext(() => attempts.call.proceed()) as Observable<unknown>),
      ).pipe(
        tap(endAtFailedResult),
        retry({ delay }),
        catchError((error: unknown) =>
          error instanceof FailedEmission ? of(error.failure.value) : throwError(() => error),
        ),
      );
    });
  }

  /** Emits `true` when it is time for the next attempt, or `false` as soon as there is to be none. */
  private wait(
    attempts: Attempts,
    failure: AttemptFailure,
    delayMs: number,
    signal: AbortSignal | undefined,
  ): Observable<boolean> {
    return new Observable((subscriber) => {
      // A response stays readable until the wait is over: if that is cut short, it is what the caller gets.
      let hasGivenUp = false;
      const giveUp = (): void => {
        hasGivenUp = true;
        subscriber.next(false);
      };
      const timer = setTimeout(() => {
        if (!attempts.canRepeat()) return giveUp();
        release();
        subscriber.next(true);
      }, delayMs);
      const release = (): void => {
        clearTimeout(timer);
        const isDropped = !hasGivenUp && (failure.kind !== 'error' || attempts.call.options.http);
        if (isDropped && isFetchResponse(failure.value)) releaseBody(failure.value);
      };
      subscriber.add(release);
      subscriber.add(this.closing?.onClose(giveUp));
      return onAbort(signal, giveUp);
    });
  }
}

function errorFailure(error: unknown): AttemptFailure {
  return { kind: 'error', value: error };
}

function isRetriedAtOnce(attempts: Attempts, failure: AttemptFailure, attempt: number): boolean {
  return attempts.delayAfter(failure, attempt, currentSignal(), false) !== undefined;
}

/** Runs a failed call again, with backoff, and rethrows the last error as it is. */
export const Retryable: <Member = Unknown, Holder = Unknown>(
  ...args: ArgumentsWithWhenResult<RetryableOptions, Member, Holder>
) => AdviceDecorator<Member, Holder> = builtIn('Retryable', CallRetrier);
