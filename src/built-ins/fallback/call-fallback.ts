import { Injectable } from '@nestjs/common';
import { catchError, defer, from, isObservable, mergeMap, of, type Observable } from 'rxjs';
import { AdvisorError, type Advice, type AroundCall, type Call, type Site } from '../../core.js';
import { checkOptions } from '../../options/check-options.js';
import { aFunction, aSyncFunction, required, type Rules } from '../../options/option-rules.js';
import { isThenable } from '../../results/result-kind.js';
import type {
  AdviceDecorator,
  DecoratorArguments,
  ReturnOfMember,
  Unknown,
} from '../../decorators/typed-options.js';
import { builtIn } from '../../decorators/built-in-decorator.js';
import { isClientError } from '../../errors/http-responses.js';
import { isCancelled } from '../../engine/invocation.js';
import { logOptionFailure } from '../../engine/option-failures.js';
import { wrapResult } from '../../results/wrap-result.js';
import { continueOnFailure } from '../../results/continue-generator.js';

/** Options of `@Fallback`. */
export interface FallbackOptions<Result = unknown> {
  /** Gives the answer in place of a failure. What it throws goes to the caller. */
  use: (call: Call, error: unknown) => Result;
  /** Whether to answer this error. It replaces the default: all but a 4xx or an `AdvisorError`. */
  when?: (error: unknown) => boolean;
}

/** What can replace a method's result. */
type Answer<Returned> =
  Returned extends PromiseLike<infer Value>
    ? Value | PromiseLike<Value>
    : Returned extends Observable<infer Value>
      ? Value | PromiseLike<Value | Observable<Value>> | Observable<Value>
      : Returned extends Generator | AsyncGenerator
        ? unknown
        : Returned;

const RULES: Rules<FallbackOptions> = { use: required(aFunction), when: aSyncFunction };

type AnsweredCall = AroundCall<FallbackOptions, unknown, Site>;

/** The advice behind `@Fallback`. */
@Injectable()
export class CallFallback implements Advice<FallbackOptions, unknown, Site> {
  prepare(site: Site<FallbackOptions>): Site {
    checkOptions(site.options, RULES);
    return site;
  }

  around(call: AnsweredCall): unknown {
    const answer = (error: unknown): unknown => {
      if (!isAnswered(call, error)) throw error;
      return call.options.use(call, error);
    };
    let result: unknown;
    try {
      result = call.proceed();
    } catch (error) {
      return answer(error);
    }
    return wrapResult(call, result, {
      advice: 'Fallback',
      promise: (start, asCalled) => start().catch((error: unknown) => asCalled(() => answer(error))),
      observable: (source, asCalled) =>
        source.pipe(catchError((error: unknown) => defer(() => valuesOf(asCalled(() => answer(error)))))),
      generator: (generator, isAsync, asCalled) =>
        continueOnFailure(generator, isAsync, (error) => asCalled(() => answer(error))),
    });
  }
}

function isAnswered(call: AnsweredCall, error: unknown): boolean {
  const { when } = call.options;
  if (isCancelled(call)) return false;
  try {
    return when ? when(error) : !isClientError(error) && !(error instanceof AdvisorError);
  } catch (thrown) {
    return logOptionFailure('when', 'Fallback', call, thrown) ?? false;
  }
}

function valuesOf(answer: unknown): Observable<unknown> {
  if (isObservable(answer)) return answer;
  return isThenable(answer) ? from(answer).pipe(mergeMap(valuesOf)) : of(answer);
}

/** Answers in place of a failure. Write it above a cache, a circuit breaker and a retry. */
export const Fallback: <Member = Unknown, Holder = Unknown>(
  ...args: DecoratorArguments<
    FallbackOptions<Answer<ReturnOfMember<Member>> | ReturnOfMember<Member>>,
    Member,
    Holder
  >
) => AdviceDecorator<Member, Holder> = builtIn('Fallback', CallFallback);
