import type { Observable } from 'rxjs';
import type { Call, ReturnOfMember } from '../core.js';
import type { DecoratorArguments, TypedOptions } from '../decorators/typed-options.js';
import { logOptionFailure } from '../errors/option-failures.js';
import { isFetchResponse } from '../errors/http-responses.js';

/** The `whenResult` option. A method, so that a user may annotate the result with its own type. */
export type WhenResult = { whenResult(result: unknown): boolean }['whenResult'];

type JudgedValue<Returned> = Returned extends Observable<infer Value> ? Value : Awaited<Returned>;

/** What a decorator takes whose `whenResult` gets the result of the decorated method. */
export type ArgumentsWithWhenResult<Options, Member, Holder> = DecoratorArguments<
  Options,
  Member,
  Holder,
  TypedOptions<Omit<Options, 'whenResult'>, Member, Holder> & {
    whenResult?(result: JudgedValue<ReturnOfMember<Member>>): boolean;
  }
>;

/** Asks the user's `whenResult`. If that throws, the result stands as a success. */
export function isFailedResult(
  whenResult: WhenResult | undefined,
  result: unknown,
  advice: string,
  call: Call,
): boolean {
  try {
    return Boolean(whenResult?.(result));
  } catch (thrown) {
    return logOptionFailure('whenResult', advice, call, thrown) ?? false;
  }
}

/** Stands for a failed result in events and logs, which must not hold the result itself. */
export function errorForResult(result: unknown): Error {
  if (!isFetchResponse(result)) return new Error('The method returned a result that counts as a failure.');
  const { status } = result;
  return Object.assign(new Error(`The method returned a response with status ${status}.`), { status });
}
