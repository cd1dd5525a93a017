import { isObservable, map as mapEach, type Observable } from 'rxjs';
import { AdviceUsageError } from '../errors/advisor.error.js';
import { warnOnce } from '../logging/say-once.js';
import { interceptSteps } from './generators.js';
import { followQuery } from './lazy-query.js';
import { withObservableMembers } from './observables.js';
import { membersOf, withPromiseMembers } from './promise-members.js';
import { kindOf } from './result-kind.js';
import { keepResponseReadable } from './sdk-response.js';

type Mapper = (value: unknown) => unknown;
type Progress = IteratorResult<unknown, unknown>;

/**
 * For each mapped query, and each mapped promise with extra members: how to warn that its caller has used a member
 * which gives unmapped values. An advice that returns the result puts a warning here that names the method.
 */
export const bypassWarnings = new WeakMap<object, (member: string) => void>();

/**
 * Changes what a method gives, and keeps the kind of result: `return mapResult(call.proceed(), trim)`. `map` gets a
 * plain value, what a promise or a lazy query gives, or each value that an Observable emits or a generator yields.
 * Errors and cancellation pass through.
 */
export function mapResult<Result, From>(
  result: Result & (unknown extends Result ? unknown : never),
  map: (value: From) => unknown,
): unknown;
export function mapResult<From, To>(result: Observable<From>, map: (value: From) => To): Observable<To>;
export function mapResult<From, To, End, Sent>(
  result: AsyncGenerator<From, End, Sent>,
  map: (value: From) => To,
): AsyncGenerator<Awaited<To>, End, Sent>;
export function mapResult<From, To, End, Sent>(
  result: Generator<From, End, Sent>,
  map: (value: From) => To,
): Generator<To, End, Sent>;
export function mapResult<From, To>(
  result: Promise<Observable<From>>,
  map: (value: From) => To,
): Promise<Observable<To>>;
export function mapResult<From, To, End, Sent>(
  result: Promise<AsyncGenerator<From, End, Sent>>,
  map: (value: From) => To,
): Promise<AsyncGenerator<Awaited<To>, End, Sent>>;
export function mapResult<From, To, End, Sent>(
  result: Promise<Generator<From, End, Sent>>,
  map: (value: From) => To,
): Promise<Generator<To, End, Sent>>;
export function mapResult<From, To>(
  result: PromiseLike<From>,
  map: (value: From) => To,
): Promise<Awaited<To>>;
export function mapResult<From, To>(
  result: From & Exclude<From, PromiseLike<unknown> | Observable<unknown> | Generator | AsyncGenerator>,
  map: (value: From) => To,
): To;
// A union of kinds, such as `User | Promise<User>`.
export function mapResult<From>(
  result: From | PromiseLike<From> | Observable<From> | Generator<From> | AsyncGenerator<From>,
  map: (value: From) => unknown,
): unknown;
export function mapResult(result: unknown, map: Mapper): unknown {
  if (typeof map !== 'function') {
    throw new AdviceUsageError(
      'mapResult takes a result and a function, as in mapResult(call.proceed(), trim).',
    );
  }
  const kind = kindOf(result);
  if (kind === 'promise') return mapPromise(result as PromiseLike<unknown>, map);
  if (kind === 'query') return mapQuery(result as object, map);
  return mapSettled(result, map);
}

/** A promise may give a generator, or an Observable, as that of an `async` handler does. */
function mapSettled(value: unknown, map: Mapper): unknown {
  const kind = kindOf(value);
  if (kind === 'generator') return mapGenerator(value as Generator, map);
  if (kind === 'asyncGenerator') return mapAsyncGenerator(value as AsyncGenerator, map);
  if (!isObservable(value)) return map(value);
  const mapped = value.pipe(mapEach((item) => map(item)));
  // A Subject does not keep its members, since one such as `getValue()` would give an unmapped value.
  return kind === 'observable' ? withObservableMembers(value, mapped) : mapped;
}

function mapPromise(promise: PromiseLike<unknown>, map: Mapper): Promise<unknown> {
  keepResponseReadable(promise);
  const members = membersOf(promise);
  const mapped = Promise.resolve(promise).then((value) => mapSettled(value, map));
  if (!members) return mapped;
  bypassWarnings.set(mapped, warnOfBypass);
  return withPromiseMembers(mapped, members, { latest: promise, bypassed: warnOfBypass });
}

function mapQuery(query: object, map: Mapper): object {
  const mapped: object = followQuery(query, {
    run: (start) => start().then((rows) => map(rows)),
    runAtOnce: (start) => mapResult(start(), map),
    bypassed: (member) => bypassWarnings.get(mapped)!(member),
  });
  bypassWarnings.set(mapped, warnOfBypass);
  return mapped;
}

function warnOfBypass(member: string): void {
  warnOnce(
    mapResult,
    `mapResult did not apply, because the caller used "${member}". Await the result first.`,
  );
}

/** If `map` throws, the generator is closed, as by a `for` loop whose body throws. */
function mapGenerator(generator: Generator, map: Mapper): Generator {
  const close = generator.return.bind(generator);
  interceptSteps(generator, (resume) => {
    const progress = resume() as Progress;
    try {
      return progress.done ? progress : { value: map(progress.value), done: false };
    } catch (error) {
      close(undefined);
      throw error;
    }
  });
  return generator;
}

function mapAsyncGenerator(generator: AsyncGenerator, map: Mapper): AsyncGenerator {
  const close = generator.return.bind(generator);
  interceptSteps(generator, async (resume) => {
    const progress = (await resume()) as Progress;
    try {
      return progress.done ? progress : { value: await map(progress.value), done: false };
    } catch (error) {
      await close(undefined);
      throw error;
    }
  });
  return generator;
}
