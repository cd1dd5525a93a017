import { Inject, Injectable, Optional } from '@nestjs/common';
import { catchError, defer, from, isObservable, mergeMap, of, type Observable } from 'rxjs';
import type { Advice, AdviceDecorator, AroundCall, Call, ReturnOfMember, Site } from '../../core.js';
import { checkOptions } from '../../options/check-options.js';
import { aFunction, aSyncFunction, required, type Rules } from '../../options/option-rules.js';
import { isThenable } from '../../results/result-kind.js';
import type { DecoratorArguments, Unknown } from '../../decorators/typed-options.js';
import { builtIn } from '../../decorators/built-in-decorator.js';
import { ErrorClassifier } from '../../errors/error-classifier.js';
import { fullNameOf } from '../../options/method-checks.js';
import { LogWriter } from '../../logging/log-writer.js';
import { isFirstTime } from '../../logging/say-once.js';
import { describeFailure } from '../../redaction/masked-call.js';
import { isCancelled } from '../../engine/layer-call.js';
import { logOptionFailure } from '../../errors/option-failures.js';
import { wrapResult } from '../../results/wrap-result.js';
import { continueOnFailure } from '../../results/continue-generator.js';
import { isDatabaseError } from '../../errors/database-errors.js';
import { transactionInForce } from '../../transactions/in-force.js';
import { whenAnswered } from './when-answered.js';

/** Options of `@Fallback`. */
export interface FallbackOptions<Result = unknown> {
  /** Gives the answer in place of a failure. What it throws goes to the caller. */
  use: (call: Call, error: unknown) => Result;
  /** Whether to answer this error. It comes before `classifyError` and the default, which spares errors such as a 4xx. */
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

const WARN_EVERY_MS = 60_000;

interface Prepared {
  readonly site: Site;
  /** The failures that have been answered since the last warning. */
  unreported: number;
}

type AnsweredCall = AroundCall<FallbackOptions, unknown, Prepared>;

/** The advice behind `@Fallback`. */
@Injectable()
export class CallFallback implements Advice<FallbackOptions, unknown, Prepared> {
  @Optional() @Inject(ErrorClassifier) private readonly classifier: ErrorClassifier = new ErrorClassifier();

  prepare(site: Site<FallbackOptions>): Prepared {
    checkOptions(site.options, RULES);
    return { site, unreported: 0 };
  }

  around(call: AnsweredCall): unknown {
    const answer = (error: unknown): unknown => {
      if (!isAnswered(call, error, this.classifier)) throw error;
      return whenAnswered(call.options.use(call, error), () => report(call, error));
    };
    let result: unknown;
    try {
      result = call.proceed();
    } catch (error) {
      return answer(error);
    }
    return wrapResult(call, result, {
      advice: 'Fallback',
      promise: (start, inCallContext) =>
        start().catch((error: unknown) => inCallContext(() => answer(error))),
      observable: (source, inCallContext) =>
        source.pipe(
          catchError((error: unknown) => defer(() => valuesOf(inCallContext(() => answer(error))))),
        ),
      generator: (generator, isAsync, inCallContext) =>
        continueOnFailure(generator, isAsync, (error) => inCallContext(() => answer(error))),
    });
  }
}

function isAnswered(call: AnsweredCall, error: unknown, classifier: ErrorClassifier): boolean {
  const { when } = call.options;
  if (isCancelled(call)) return false;
  try {
    return when ? when(error) : classifier.treatmentOf(error, call.args).fallback;
  } catch (thrown) {
    return logOptionFailure('when', 'Fallback', call, thrown) ?? false;
  }
}

/** Without the warning, a fallback would hide a bug in its method for good. */
function report(call: AnsweredCall, error: unknown): void {
  const { prepared } = call;
  call.emit('fallback', { error });
  // PostgreSQL commits nothing after such an error, so the commit has to check that it can succeed.
  const transaction = transactionInForce();
  if (transaction && isDatabaseError(error)) transaction.root.isEndReported = true;
  prepared.unreported++;
  if (!isFirstTime(prepared, 'warning', WARN_EVERY_MS)) return;
  const count = prepared.unreported === 1 ? '1 failure' : `${prepared.unreported} failures`;
  prepared.unreported = 0;
  new LogWriter('Fallback').report(
    'warn',
    `Fallback has answered ${count} of ${fullNameOf(call)}, and says so at most once a minute. ` +
      `The latest was ${describeFailure(error, prepared.site, call.args)}`,
  );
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
