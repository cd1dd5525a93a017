import { Injectable } from '@nestjs/common';
import { defer, firstValueFrom, Observable, retry, throwError } from 'rxjs';
import { AdviceUsageError, createAdvisor, type Advice, type AroundCall, type Site } from '../../core.js';
import { checkOptions } from '../../errors/check-options.js';
import { captureContext } from '../../support/async-context.js';
import { kindOf } from '../../support/result-kind.js';
import { whenAwaitedAsBuilt } from '../shared/queries.js';
import { currentSignal, onAbort } from '../shared/signal.js';
import { isOnManyMethods, placeOf, refuseGenerator, requireWaitable } from '../shared/sites.js';
import { delayAfter, RETRY_RULES, type RetryableOptions } from './retry-policy.js';

export type { RetryableOptions };

type RetriedCall = AroundCall<RetryableOptions, unknown, Site>;

/** The advice behind `@Retryable`. */
@Injectable()
export class CallRetrier implements Advice<RetryableOptions, unknown, Site> {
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
        if (call.prepared.returns === 'promise') return retryPromise(call, Promise.reject(error), attempt);
        if (call.prepared.returns === 'observable') {
          return retryObservable(
            call,
            throwError(() => error),
            attempt,
          );
        }
        if (currentSignal()?.aborted || delayAfter(call, error, attempt) === undefined) throw error;
        continue;
      }
      return retryResult(call, result, attempt);
    }
  }
}

function retryResult(call: RetriedCall, result: unknown, attempt: number): unknown {
  switch (kindOf(result)) {
    case 'value':
      return result;
    case 'promise':
      return retryPromise(call, result, attempt);
    case 'query':
      return whenAwaitedAsBuilt(result as object, call, 'Retryable', (start, asCalled) => {
        const first = start();
        const signal = currentSignal();
        return asCalled(() => retryPromise(call, first, attempt, signal));
      });
    case 'observable':
      return retryObservable(call, result as Observable<unknown>, attempt);
    default:
      throw new AdviceUsageError(
        `Retryable cannot serve ${placeOf(call)}: it returns a generator. Return an Observable.`,
      );
  }
}

async function retryPromise(
  call: RetriedCall,
  first: unknown,
  firstAttempt: number,
  signal = currentSignal(),
): Promise<unknown> {
  for (let attempt = firstAttempt; ; attempt++) {
    try {
      return await (attempt === firstAttempt ? first : call.proceed());
    } catch (error) {
      await firstValueFrom(pause(call, error, attempt, signal));
    }
  }
}

/** Each attempt calls the method anew: its Observable may only be replaying a failure that it has already had. */
function retryObservable(
  call: RetriedCall,
  first: Observable<unknown>,
  firstAttempt: number,
): Observable<unknown> {
  const asCalled = captureContext();
  const signalAtCall = currentSignal();
  return defer(() => {
    const signal = currentSignal() ?? signalAtCall;
    let attempt = firstAttempt - 1;
    return defer(() =>
      ++attempt === firstAttempt ? first : (asCalled(() => call.proceed()) as Observable<unknown>),
    ).pipe(retry({ delay: (error: unknown) => pause(call, error, attempt, signal) }));
  });
}

/** Emits when it is time for the next attempt. Fails with the error if there is to be none. */
function pause(
  call: RetriedCall,
  error: unknown,
  attempt: number,
  signal: AbortSignal | undefined,
): Observable<void> {
  return new Observable((subscriber) => {
    const delay = signal?.aborted ? undefined : delayAfter(call, error, attempt);
    if (delay === undefined) return subscriber.error(error);
    const timer = setTimeout(() => subscriber.next(), delay);
    subscriber.add(() => clearTimeout(timer));
    return onAbort(signal, () => subscriber.error(error));
  });
}

/** Runs a failed call again, with backoff, and rethrows the last error as it is. */
export const Retryable = createAdvisor(CallRetrier);
