import type { Key } from '../reflect/objects.js';

/** The promise that advice returns forwards extra members to the method's own promise, which it finds here. */
export interface PromiseSource {
  /** The promise that the method gave last. It is missing until the method has run, and changes with each retry. */
  readonly latest: object | undefined;
  /** Calls the listener with the method's first promise. */
  whenRun?(listener: (promise: object) => void): void;
  /** Told that the caller has called `cancel` or `abort`. */
  readonly cancel?: () => void;
  /** Gives the method's promise after advice has answered without it, or throws why it cannot. */
  supply?(member: string): object;
  /** Told that the caller has used a member, and so got past an answer of the advice. */
  bypassed?(member: string): void;
}

type PromiseOutcome = { readonly isFailure: boolean; readonly value: unknown };

/**
 * The result of calling an extra member of the promise, such as `withResponse()`. It waits for the advice, so it
 * rejects on a timeout, and comes from the last attempt of a retry.
 * @param advised the call's outcome under the advice
 * @param callMember calls the member on one of the method's promises
 * @param early what `callMember` has returned for `source.latest`, if there is one
 * @returns the `answer`, and `answers`: the source of the answer's own extra members
 */
export function answerAfter(
  advised: Promise<unknown>,
  source: PromiseSource,
  member: Key,
  callMember: (promise: object) => unknown,
  early: unknown,
): { answer: Promise<unknown>; answers: PromiseSource } {
  const answers = { latest: early as object | undefined, cancel: source.cancel };
  /** The promise that `answers.latest` was made from. */
  let calledOn: object | undefined;
  let outcomeOfCalledOn: PromiseOutcome | undefined;

  const finish = (isFailure: boolean, value: unknown): unknown => {
    const { latest } = source;
    const isOwnOutcome =
      outcomeOfCalledOn?.isFailure === isFailure && Object.is(outcomeOfCalledOn.value, value);
    if (latest === calledOn && isOwnOutcome) return answers.latest;
    if (isFailure) throw value;
    if (!latest || latest !== calledOn) {
      return (answers.latest = callMember(latest ?? source.supply!(String(member))) as object);
    }
    if (outcomeOfCalledOn) source.bypassed?.(String(member));
    return answers.latest;
  };

  const answer = new Promise((resolve, reject) => {
    const follow = (promise: object, given: unknown): void => {
      calledOn = promise;
      answers.latest = given as object;
      void (promise as PromiseLike<unknown>).then(
        (value) => (outcomeOfCalledOn = { isFailure: false, value }),
        (value: unknown) => (outcomeOfCalledOn = { isFailure: true, value }),
      );
      // Some methods answer while the promise is still running, as Bluebird's `timeout` does.
      const passOnIfAhead = (): void => void setImmediate(() => outcomeOfCalledOn ?? resolve(given));
      Promise.resolve(given).then(passOnIfAhead, passOnIfAhead);
    };
    if (source.latest) follow(source.latest, early);
    else {
      source.whenRun?.((promise) => {
        try {
          follow(promise, callMember(promise));
        } catch (error) {
          reject(error);
        }
      });
    }

    Promise.prototype.then
      .call(
        advised,
        (value) => finish(false, value),
        (error: unknown) => finish(true, error),
      )
      .then(resolve, reject);
  });
  return { answer, answers };
}

/**
 * Serves `for await` on the promise. The advice covers only the first item. Later ones, such as further pages, come
 * straight from the iterator.
 */
export function iterateAfter(
  advised: Promise<unknown>,
  source: PromiseSource,
): AsyncIterableIterator<unknown> {
  let items: AsyncIterator<unknown> | undefined;
  const begin = (promise: object): unknown => {
    items = (promise as AsyncIterable<unknown>)[Symbol.asyncIterator]();
    return items.next();
  };
  const first = (): Promise<unknown> =>
    answerAfter(advised, source, 'for await', begin, source.latest && begin(source.latest)).answer;
  return {
    next: () => items?.next() ?? (first() as Promise<IteratorResult<unknown>>),
    return: (value: unknown) => items?.return?.(value) ?? Promise.resolve({ done: true, value }),
    [Symbol.asyncIterator]() {
      return this;
    },
  };
}
