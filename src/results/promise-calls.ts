import type { Key } from '../reflect/objects.js';

/** Where a promise of advice finds the members of the method's own. */
export interface PromiseSource {
  /** The promise that the method gave last. It is missing until the method has run, and changes with each retry. */
  readonly latest: object | undefined;
  /** Told that the caller has called `cancel` or `abort`. */
  readonly cancel?: () => void;
  /** Gives the method's promise after advice has answered without it, or throws why it cannot. */
  supply?(member: string): object;
  /** Told that the caller has used a member, and so got past an answer of the advice. */
  bypassed?(member: string): void;
}

type Settled = { readonly isFailure: boolean; readonly value: unknown };

/**
 * What a method of a promise gives, such as `withResponse()`, once the advice is done with the call. So it fails with
 * a timeout, and comes from the last attempt of a retry.
 * @param advised the call's outcome under the advice
 * @param use calls the method on one of the source's promises
 * @param early what `use` has given for the source's present promise, if there is one
 * @returns also the source for the members of the answer, which may have methods in turn
 */
export function answerAfter(
  advised: Promise<unknown>,
  source: PromiseSource,
  member: Key,
  use: (promise: object) => unknown,
  early: unknown,
): { answer: Promise<unknown>; answers: PromiseSource } {
  const first = source.latest;
  const answers = { latest: early as object | undefined, cancel: source.cancel };
  let ofFirst: Settled | undefined;
  void (first as PromiseLike<unknown> | undefined)?.then(
    (value) => (ofFirst = { isFailure: false, value }),
    (value: unknown) => (ofFirst = { isFailure: true, value }),
  );

  const finish = (isFailure: boolean, value: unknown): unknown => {
    const { latest } = source;
    const isUnchanged =
      latest === first && ofFirst?.isFailure === isFailure && Object.is(ofFirst.value, value);
    if (isUnchanged) return early;
    if (isFailure) throw value;
    if (!latest || latest !== first) {
      return (answers.latest = use(latest ?? source.supply!(String(member))) as object);
    }
    if (ofFirst) source.bypassed?.(String(member));
    return early;
  };

  const answer = new Promise((resolve, reject) => {
    const finished = Promise.prototype.then.call(
      advised,
      (value) => finish(false, value),
      (error: unknown) => finish(true, error),
    );
    finished.then(resolve, reject);
    // Some methods answer while the promise is still running, as Bluebird's `timeout` does.
    const passOnIfAhead = (): void => void setImmediate(() => ofFirst ?? resolve(early));
    if (first) Promise.resolve(early).then(passOnIfAhead, passOnIfAhead);
  });
  return { answer, answers };
}
