import { Inject, Injectable, Optional } from '@nestjs/common';
import { firstValueFrom } from 'rxjs';
import { AdviceUsageError, currentSignal, type Advice, type AdviceDecorator, type Site } from '../../core.js';
import { stayInContext, type Enter } from '../../async/capture-context.js';
import { currentSignalScope } from '../../context/signal.js';
import { builtIn } from '../../decorators/built-in-decorator.js';
import type { Unknown } from '../../decorators/typed-options.js';
import {
  isOnManyMethods,
  fullNameOf,
  refuseGenerator,
  requireWaitable,
} from '../../options/method-checks.js';
import { ErrorClassifier } from '../../errors/error-classifier.js';
import { AppClosing } from '../../module/shutdown/app-closing.js';
import { checkOptions } from '../../options/check-options.js';
import { kindOf } from '../../results/result-kind.js';
import { failAs, wrapResult } from '../../results/wrap-result.js';
import type { ArgumentsWithWhenResult } from '../failed-results.js';
import { Attempts, type AttemptFailure, type RetriedCall } from './attempts.js';
import { retryObservable } from './retry-observable.js';
import { RETRY_RULES, type RetryableOptions } from './retry-options.js';

export type { RetryableOptions };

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
    const attempts = new Attempts(call, this);
    for (let isRepeat = false; ; isRepeat = true) {
      let result: unknown;
      try {
        if (isRepeat) result = attempts.repeat();
        else result = attempts.isWatching ? attempts.watch(call.proceed.bind(call)) : call.proceed();
      } catch (error) {
        const { returns } = call.prepared;
        const failure = returns === 'unknown' ? attempts.failureOf(error) : undefined;
        if (failure && isRetriedAtOnce(attempts, failure)) continue;
        if (failure) attempts.finish();
        result = failAs(returns, failure ? failure.value : error);
      }
      const kind = kindOf(result);
      // The usual case is spared the closures below.
      if (kind === 'promise') return retryPromise(attempts, Promise.resolve(result), stayInContext);
      if (kind === 'value') {
        const failure = attempts.failureIn(result);
        if (failure && isRetriedAtOnce(attempts, failure)) continue;
        attempts.finish();
        return result;
      }
      return wrapResult(call, result, {
        advice: 'Retryable',
        promise: (start, inCallContext) => {
          const ofRun = attempts.ofLazyRun();
          return retryPromise(ofRun, ofRun.watch(start), inCallContext);
        },
        observable: (source, inCallContext) => retryObservable(attempts, source, inCallContext),
        generator() {
          attempts.finish();
          throw new AdviceUsageError(
            `Retryable cannot repeat ${fullNameOf(call)}: it returns a generator. Return an Observable.`,
          );
        },
      });
    }
  }
}

function isRetriedAtOnce(attempts: Attempts, failure: AttemptFailure): boolean {
  return attempts.delayAfter(failure, currentSignal(), false) !== undefined;
}

/** Not `async`, which would slow the usual call: one that succeeds at once. */
function retryPromise(attempts: Attempts, outcome: Promise<unknown>, inCallContext: Enter): Promise<unknown> {
  // Taken now: by the time of a failure, a limit that has run out may no longer be in force.
  const scope = currentSignalScope();
  return outcome.then(
    (result) => {
      const failure = attempts.failureIn(result);
      if (failure) return retryAfter(failure, attempts, inCallContext, scope?.signal);
      attempts.finish();
      return result;
    },
    (error: unknown) => retryAfter(attempts.failureOf(error), attempts, inCallContext, scope?.signal),
  );
}

/** Runs the method until an attempt succeeds, or there is to be no further one. */
async function retryAfter(
  failure: AttemptFailure,
  attempts: Attempts,
  inCallContext: Enter,
  signal: AbortSignal | undefined,
): Promise<unknown> {
  const wait = (): Promise<boolean> =>
    firstValueFrom(attempts.wait(failure, attempts.delayAfter(failure, signal), signal));
  while (await inCallContext(wait)) {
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

/** Runs a failed call again, with backoff, and rethrows the last error as it is. */
export const Retryable: <Member = Unknown, Holder = Unknown>(
  ...args: ArgumentsWithWhenResult<RetryableOptions, Member, Holder>
) => AdviceDecorator<Member, Holder> = builtIn('Retryable', CallRetrier);
