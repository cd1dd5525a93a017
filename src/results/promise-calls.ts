import type { Key } from '../reflect/objects.js';

/** Where a promise of advice finds the members of the method's own. */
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
  const answers = { latest: early as object | undefined, cancel: source.cancel };
  /** The promise that `answers.latest` was made from. */
  let used: object | undefined;
  let outcomeOfUsed: Settled | undefined;

  const finish = (isFailure: boolean, value: unknown): unknown => {
    const { latest } = source;
    const isOwnOutcome = outcomeOfUsed?.isFailure === isFailure && Object.is(outcomeOfUsed.value, value);
    if (latest === used && isOwnOutcome) return answers.latest;
    if (isFailure) throw value;
    if (!latest || latest !== used)
      return (answers.latest = use(latest ?? source.supply!(String(member))) as object);
    if (outcomeOfUsed) source.bypassed?.(String(member));
    return answers.latest;
  };

  const answer = new Promise((resolve, reject) => {
    const follow = (promise: object, given: unknown): void => {
      used = promise;
      answers.latest = given as object;
      void (promise as PromiseLike<unknown>).then(
        (value) => (outcomeOfUsed = { isFailure: false, value }),
        (value: unknown) => (outcomeOfUsed = { isFailure: true, value }),
      );
      // Some methods answer while the promise is still running, as Bluebird's `timeout` does.
      const passOnIfAhead = (): void => void setImmediate(() => outcomeOfUsed ?? resolve(given));
      Promise.resolve(given).then(passOnIfAhead, passOnIfAhead);
    };
    if (source.latest) follow(source.latest, early);
    else {
      source.whenRun?.((promise) => {
        try {
          follow(promise, use(promise));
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
