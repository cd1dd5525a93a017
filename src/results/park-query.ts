import { kindOf } from './result-kind.js';

/** A lazy query that advice is waiting for, and that only the method's caller may start. */
export interface ParkedQuery {
  readonly query: object;
  /** Gives the waiting advice the outcome. */
  readonly release: (outcome: unknown) => void;
}

/**
 * Starts advice that deals only in promises, without letting it start a lazy query. The advice passes the method's
 * result through `park`. A query that comes before `startAdvice` has returned is parked: the advice gets a promise in
 * its place, which `release` resolves. Any other result passes through unchanged.
 */
export function withQueryParking(startAdvice: (park: (result: unknown) => unknown) => unknown): {
  outcome: unknown;
  parked: ParkedQuery | undefined;
} {
  let isInCall = true;
  let parked: ParkedQuery | undefined;
  const outcome = startAdvice((result) => {
    if (!isInCall || parked || kindOf(result) !== 'query') return result;
    return new Promise((release) => (parked = { query: result as object, release }));
  });
  isInCall = false;
  // Whoever runs the query gets this failure. A query that is never run has none.
  if (parked) Promise.resolve(outcome).catch(() => undefined);
  return { outcome, parked };
}
