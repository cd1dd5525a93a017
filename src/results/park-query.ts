import { followQuery, type QueryFollower, type QueryRunKind } from './lazy-query.js';
import { kindOf } from './result-kind.js';

/** Gives a waiting advice the outcome of its query. */
type Release = (outcome: unknown) => void;

/** An advice that has begun, and is waiting for a lazy query that only the method's caller may start. */
export interface WaitingAdvice {
  /** Told that the wait has begun. It may end the wait early with `cancel`. */
  onParked?(cancel: () => void): void;
  /** Starts the caller's run of the query for the waiting advice. Gives nothing if that advice cannot take such a run. */
  resume(start: () => Promise<unknown>, kind: QueryRunKind): Promise<unknown> | undefined;
  /** Ends the wait, since the advice will get no run. */
  cancel(release: Release): void;
  /** Follows each run that the waiting advice does not take. */
  readonly later: QueryFollower;
}

/**
 * Starts advice that deals only in promises, without letting it start a lazy query, and gives what the caller is to get.
 * The advice passes the method's result through `park`. A query that comes before `startAdvice` has returned is parked:
 * the advice gets a promise in its place, and the caller gets the query. Any other result passes through unchanged.
 * @param whenParked is given the advice's outcome, and only if a query has been parked
 */
export function withQueryParking(
  startAdvice: (park: (result: unknown) => unknown) => unknown,
  whenParked: (outcome: Promise<unknown>) => WaitingAdvice,
): unknown {
  let isInCall = true;
  let parked: { readonly query: object; readonly release: Release } | undefined;
  const returned = startAdvice((result) => {
    if (!isInCall || parked || kindOf(result) !== 'query') return result;
    return new Promise((release) => (parked = { query: result as object, release }));
  });
  isInCall = false;
  if (!parked) return returned;

  const outcome = Promise.resolve(returned);
  // Whoever runs the query gets this failure. A query that is never run has none.
  outcome.catch(() => undefined);
  return followQuery(parked.query, parkedFollower(whenParked(outcome), parked.release, outcome));
}

function parkedFollower(advice: WaitingAdvice, release: Release, outcome: Promise<unknown>): QueryFollower {
  let isWaiting = true;
  const cancel = (): void => {
    if (!isWaiting) return;
    isWaiting = false;
    advice.cancel(release);
  };
  advice.onParked?.(cancel);
  return {
    run(start, kind) {
      const resumed = isWaiting && advice.resume(start, kind);
      if (!resumed) {
        cancel();
        return advice.later.run(start, kind);
      }
      isWaiting = false;
      release(resumed);
      return outcome;
    },
    lose() {
      cancel();
      advice.later.lose?.();
    },
  };
}
