import { kindOf } from './result-kind.js';

/** A lazy query that advice is waiting for, and that only the method's caller may start. */
export interface HeldQuery {
  readonly query: object;
  /** Gives the waiting advice the outcome. */
  readonly release: (outcome: unknown) => void;
}

/**
 * Starts advice that deals only in promises, without letting it start a lazy query. If the advice runs the method at
 * once and gets a query, `hold` gives it a promise in the query's place. Any other result passes through `hold`.
 */
export function holdingQuery(startAdvice: (hold: (result: unknown) => unknown) => unknown): {
  outcome: unknown;
  held: HeldQuery | undefined;
} {
  let isInCall = true;
  let held: HeldQuery | undefined;
  const outcome = startAdvice((result) => {
    if (!isInCall || held || kindOf(result) !== 'query') return result;
    return new Promise((release) => (held = { query: result as object, release }));
  });
  isInCall = false;
  // Whoever runs the query gets this failure. A query that is never run has none.
  if (held) Promise.resolve(outcome).catch(() => undefined);
  return { outcome, held };
}
