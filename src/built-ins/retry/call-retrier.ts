import { Inject, Injectable, Optional } from '@nestjs/common';
import {
  catchError,
  concatMap,
  defer,
  finalize,
  firstValueFrom,
  from,
  Observable,
  of,
  retry,
  tap,
  throwError,
} from 'rxjs';
import { AdviceUsageError, currentSignal, type Advice, type AdviceDecorator, type Site } from '../../core.js';
import { stayInContext, type Enter } from '../../async/capture-context.js';
import { onAbort } from '../../async/on-abort.js';
import { currentSignalScope, type SignalScope } from '../../context/signal.js';
import { builtIn } from '../../decorators/built-in-decorator.js';
import type { Unknown } from '../../decorators/typed-options.js';
import {
  isOnManyMethods,
  fullNameOf,
  refuseGenerator,
  requireWaitable,
} from '../../options/method-checks.js';
import { ErrorClassifier } from '../../errors/error-classifier.js';
import { isFetchResponse, releaseBody } from '../../errors/http-responses.js';
import { AppClosing } from '../../module/shutdown/app-closing.js';
import { checkOptions } from '../../options/check-options.js';
import { subscribedInside, withLateTeardown } from '../../results/observables.js';
import { kindOf } from '../../results/result-kind.js';
import { failAs, wrapResult } from '../../results/wrap-result.js';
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
        if (attempt > 1) result = attempts.repeat();
        else result = attempts.isWatching ? attempts.watch(call.proceed.bind(call)) : call.proceed();
      } catch (error) {
        const { returns } = call.prepared;
        const failure = returns === 'unknown' ? attempts.failureOf(error) : undefined;
        if (failure && isRetriedAtOnce(attempts, failure, attempt)) continue;
        if (failure) attempts.finish();
        result = failAs(returns, failure ? failure.value : error);
      }
      const kind = kindOf(result);
      // The usual case is spared the closures below.
      if (kind === 'promise') {
        return this.retryPromise(attempts, Promise.resolve(result), attempt, stayInContext);
      }
      if (kind === 'value') {
        const failure = attempts.failureIn(result);
        if (failure && isRetriedAtOnce(attempts, failure, attempt)) continue;
        attempts.finish();
        return result;
      }
      return wrapResult(call, result, {
        advice: 'Retryable',
        promise: (start, inCallContext) => {
          const ofRun = attempts.ofLazyRun();
          return this.retryPromise(ofRun, ofRun.watch(start), attempt, inCallContext);
        },
        observable: (source, inCallContext) => this.retryObservable(attempts, source, attempt, inCallContext),
        generator() {
          attempts.finish();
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
        if (failure) return this.retryAfter(failure, attempts, attempt, inCallContext, scope);
        attempts.finish();
        return result;
      },
      (error: unknown) => this.retryAfter(attempts.failureOf(error), attempts, attempt, inCallContext, scope),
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
        return (
          delayMs !== undefined &&
          firstValueFrom(this.wait(attempts, failure, attempt, delayMs, scope?.signal))
        );
      });
    let failure = first;
    for (let attempt = firstAttempt; await isRetried(failure, attempt); attempt++) {
      try {
        const result = await inCallContext(() => {
          const repeated = attempts.repeat();
          // This is where a lazy query starts.
          return attempts.watch(() => Promise.resolve(repeated));
        });
        const next = attempts.failureIn(result);
        if (!next) {
          attempts.finish();
          return result;
        }
        failure = next;
      } catch (error) {
        failure = attempts.failureOf(error);
      }
    }
    attempts.finish();
    if (failure.kind === 'error') throw failure.value;
    return failure.value;
  }

  /** Each attempt calls the method anew: its Observable may only be replaying a failure that it has already had. */
  private retryObservable(
    ofCall: Attempts,
    first: Observable<unknown>,
    firstAttempt: number,
    inCallContext: Enter,
  ): Observable<unknown> {
    const signalAtCall = currentSignal();
    return defer(() => {
      const attempts = ofCall.ofLazyRun();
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
        const isEmission = error instanceof FailedEmission;
        const failure = isEmission ? error.failure : attempts.failureOf(error);
        const delayMs = isEmission ? error.delayMs : delayAfter(failure);
        const giveUp = throwError(() => (isEmission ? error : failure.value));
        const waited =
          delayMs === undefined ? of(false) : this.wait(attempts, failure, attempt, delayMs, signal);
        return waited.pipe(concatMap((goesOn) => (goesOn ? of(true) : giveUp)));
      };
      return defer(() => {
        const source =
          ++attempt === firstAttempt
            ? first
            : (inCallContext(() => attempts.repeat()) as Observable<unknown>);
        return attempts.isWatching
          ? subscribedInside((subscribe) => attempts.watch(subscribe), from(source))
          : withLateTeardown(from(source));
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

  /** Emits `true` when it is time for the next attempt, or `false` as soon as there is to be none. */
  private wait(
    attempts: Attempts,
    failure: AttemptFailure,
    attempt: number,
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
        if (!attempts.canRepeat(failure, attempt)) return giveUp();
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

function isRetriedAtOnce(attempts: Attempts, failure: AttemptFailure, attempt: number): boolean {
  return attempts.delayAfter(failure, attempt, currentSignal(), false) !== undefined;
}

/** Runs a failed call again, with backoff, and rethrows the last error as it is. */
export const Retryable: <Member = Unknown, Holder = Unknown>(
  ...args: ArgumentsWithWhenResult<RetryableOptions, Member, Holder>
) => AdviceDecorator<Member, Holder> = builtIn('Retryable', CallRetrier);
