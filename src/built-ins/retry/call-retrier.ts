import { Inject, Injectable, Optional } from '@nestjs/common';
import { catchError, concatMap, defer, firstValueFrom, Observable, of, retry, throwError } from 'rxjs';
import { AdviceUsageError, type Advice, type AroundCall, type Site } from '../../core.js';
import { checkOptions } from '../../options/check-options.js';
import type { Enter } from '../../context/capture-context.js';
import { failAs } from '../../engine/failure.js';
import { isCancelled } from '../../engine/invocation.js';
import { builtIn } from '../../decorators/built-in-decorator.js';
import { AppClosing } from '../../module/shutdown/app-closing.js';
import { releaseBody } from '../../errors/http-responses.js';
import { wrapResult } from '../../results/wrap-result.js';
import { failedAttemptListener } from '../../context/failed-attempts.js';
import { onAbort } from '../../context/on-abort.js';
import { currentScope, currentSignal } from '../../context/signal.js';
import { isOnManyMethods, fullNameOf, refuseGenerator, requireWaitable } from '../../engine/method-checks.js';
import { delayAfter, isFailedResponse, RETRY_RULES, type RetryableOptions } from './retry-policy.js';

export type { RetryableOptions };

type RetriedCall = AroundCall<RetryableOptions, unknown, Site>;

/** The advice behind `@Retryable`. */
@Injectable()
export class CallRetrier implements Advice<RetryableOptions, unknown, Site> {
  @Optional() @Inject(AppClosing) private readonly app?: AppClosing;

  prepare(site: Site<RetryableOptions>): Site {
    checkOptions(site.options, RETRY_RULES);
    refuseGenerator(site);
    if (site.options.delayMs && !isOnManyMethods(site)) requireWaitable(site, 'A retry with "delayMs"');
    return site;
  }

  around(call: RetriedCall): unknown {
    for (let attempt = 1; ; attempt++) {
      let result: unknown;
      try {
        result = call.proceed();
      } catch (error) {
        const { returns } = call.prepared;
        // A synchronous method cannot wait, and is tried again at once.
        if (returns === 'unknown' && this.delayAfter(call, error, attempt, currentSignal()) !== undefined)
          continue;
        result = failAs(returns, error);
      }
      return wrapResult(call, result, {
        advice: 'Retryable',
        promise: (start, asCalled) => this.retryPromise(call, start(), attempt, asCalled),
        observable: (source, asCalled) => this.retryObservable(call, source, attempt, asCalled),
        generator() {
          throw new AdviceUsageError(
            `Retryable cannot repeat ${fullNameOf(call)}: it returns a generator. Return an Observable.`,
          );
        },
      });
    }
  }

  private async retryPromise(
    call: RetriedCall,
    first: Promise<unknown>,
    firstAttempt: number,
    asCalled: Enter,
  ): Promise<unknown> {
    // Taken now: by the time of a failure, a limit that has run out may no longer be in force.
    const scope = currentScope();
    const isRetried = (failure: unknown, attempt: number): Promise<boolean> =>
      asCalled(() => firstValueFrom(this.pause(call, failure, attempt, scope?.signal)));
    for (let attempt = firstAttempt; ; attempt++) {
      let result: unknown;
      try {
        result = await (attempt === firstAttempt ? first : asCalled(() => Promise.resolve(call.proceed())));
      } catch (error) {
        if (await isRetried(error, attempt)) continue;
        throw error;
      }
      if (!isFailedResponse(call, result) || !(await isRetried(result, attempt))) return result;
    }
  }

  /** Each attempt calls the method anew: its Observable may only be replaying a failure that it has already had. */
  private retryObservable(
    call: RetriedCall,
    first: Observable<unknown>,
    firstAttempt: number,
    asCalled: Enter,
  ): Observable<unknown> {
    const signalAtCall = currentSignal();
    return defer(() => {
      const signal = currentSignal() ?? signalAtCall;
      let attempt = firstAttempt - 1;
      const source = defer(() =>
        ++attempt === firstAttempt ? first : (asCalled(() => call.proceed()) as Observable<unknown>),
      );
      const failResponses = concatMap((value) =>
        isFailedResponse(call, value) ? throwError(() => value) : of(value),
      );
      const delay = (error: unknown): Observable<boolean> =>
        this.pause(call, error, attempt, signal).pipe(
          concatMap((goesOn) => (goesOn ? of(true) : throwError(() => error))),
        );
      if (!call.options.http) return source.pipe(retry({ delay }));
      const giveLastResponse = catchError((error: unknown) =>
        isFailedResponse(call, error) ? of(error) : throwError(() => error),
      );
      return source.pipe(failResponses, retry({ delay }), giveLastResponse);
    });
  }

  /** Emits whether there is to be another attempt, once it is time for it. */
  private pause(
    call: RetriedCall,
    failure: unknown,
    attempt: number,
    signal: AbortSignal | undefined,
  ): Observable<boolean> {
    return new Observable((subscriber) => {
      const delay = this.delayAfter(call, failure, attempt, signal);
      if (delay === undefined) return subscriber.next(false);
      // A response stays readable until the wait is over: if that is cut short, it is what the caller gets.
      let isGiven = false;
      const giveUp = (): void => {
        isGiven = true;
        subscriber.next(false);
      };
      const timer = setTimeout(() => {
        if (isCancelled(call)) return giveUp();
        release();
        subscriber.next(true);
      }, delay);
      const release = (): void => {
        clearTimeout(timer);
        if (!isGiven && isFailedResponse(call, failure)) releaseBody(failure);
      };
      subscriber.add(release);
      subscriber.add(this.app?.onClose(giveUp));
      return onAbort(signal, giveUp);
    });
  }

  private delayAfter(
    call: RetriedCall,
    failure: unknown,
    attempt: number,
    signal: AbortSignal | undefined,
  ): number | undefined {
    failedAttemptListener()?.(failure);
    return signal?.aborted || isCancelled(call) || this.app?.isClosed
      ? undefined
      : delayAfter(call, failure, attempt);
  }
}

/** Runs a failed call again, with backoff, and rethrows the last error as it is. */
export const Retryable = builtIn('Retryable', CallRetrier);
