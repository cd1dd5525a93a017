import { Inject, Injectable, Optional } from '@nestjs/common';
import { catchError, concatMap, defer, firstValueFrom, Observable, of, retry, throwError } from 'rxjs';
import { AdviceUsageError, type Advice, type AroundCall, type Site } from '../../core.js';
import { checkOptions } from '../../options/check-options.js';
import { captureContext } from '../../context/capture-context.js';
import { kindOf } from '../../results/result-kind.js';
import { builtIn } from '../../decorators/built-in-decorator.js';
import { AppClosing } from '../../module/shutdown/app-closing.js';
import { releaseBody } from '../../errors/http-answers.js';
import { whenAwaitedAsBuilt } from '../../results/wrap-result.js';
import { currentSignal, onAbort } from '../../context/signal.js';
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
        if (returns === 'promise') return this.retryPromise(call, Promise.reject(error), attempt);
        if (returns === 'observable') {
          return this.retryObservable(
            call,
            throwError(() => error),
            attempt,
          );
        }
        if (this.delayAfter(call, error, attempt, currentSignal()) === undefined) throw error;
        continue;
      }
      return this.retryResult(call, result, attempt);
    }
  }

  private retryResult(call: RetriedCall, result: unknown, attempt: number): unknown {
    switch (kindOf(result)) {
      case 'value':
        return result;
      case 'promise':
        return this.retryPromise(call, result, attempt);
      case 'query':
        return whenAwaitedAsBuilt(result as object, call, 'Retryable', (start, asCalled) => {
          const [first, signal] = [start(), currentSignal()];
          return asCalled(() => this.retryPromise(call, first, attempt, signal));
        });
      case 'observable':
        return this.retryObservable(call, result as Observable<unknown>, attempt);
      default:
        throw new AdviceUsageError(
          `Retryable cannot repeat ${fullNameOf(call)}: it returns a generator. Return an Observable.`,
        );
    }
  }

  private async retryPromise(
    call: RetriedCall,
    first: unknown,
    firstAttempt: number,
    signal = currentSignal(),
  ): Promise<unknown> {
    for (let attempt = firstAttempt; ; attempt++) {
      let result: unknown;
      try {
        result = await (attempt === firstAttempt ? first : call.proceed());
      } catch (error) {
        if (await firstValueFrom(this.pause(call, error, attempt, signal))) continue;
        throw error;
      }
      if (
        !isFailedResponse(call, result) ||
        !(await firstValueFrom(this.pause(call, result, attempt, signal)))
      ) {
        return result;
      }
    }
  }

  /** Each attempt calls the method anew: its Observable may only be replaying a failure that it has already had. */
  private retryObservable(
    call: RetriedCall,
    first: Observable<unknown>,
    firstAttempt: number,
  ): Observable<unknown> {
    const asCalled = captureContext();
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
      const giveUp = (): void => ((isGiven = true), subscriber.next(false));
      const release = (): void => void (!isGiven && isFailedResponse(call, failure) && releaseBody(failure));
      const timer = setTimeout(() => (release(), subscriber.next(true)), delay);
      subscriber.add(() => (clearTimeout(timer), release()));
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
    return signal?.aborted || this.app?.isClosed ? undefined : delayAfter(call, failure, attempt);
  }
}

/** Runs a failed call again, with backoff, and rethrows the last error as it is. */
export const Retryable = builtIn('Retryable', CallRetrier);
