import type { Pointcut } from '../../bootstrap/declared/pointcut.js';
import { aBoolean, milliseconds, rule, withMethods, type Rules } from '../../options/option-rules.js';

/** Which methods to watch: a pointcut without its advice. */
export type WatchSelector = Omit<Pointcut, 'advice' | 'options' | 'order'>;

/** Options of `Inspector#watch`. */
export interface WatchOptions {
  /** The watch ends after this long: 30 seconds by default, and 10 minutes at most. */
  forMs?: number;
  /** The watch ends when it has this many trees: 100 by default, and 1,000 at most. */
  max?: number;
  /** Keeps only the trees whose first call took at least this long. The default is 0. */
  overMs?: number;
  /** `true` records the arguments, masked. */
  args?: boolean;
  /** Ends the watch early. It still resolves, with the trees that it has. */
  signal?: AbortSignal;
}

/** What keeps a watch safe on a busy server. An entry is a call or an event. */
export const BOUNDS = {
  forMs: 600_000,
  trees: 1000,
  depth: 50,
  eventsPerCall: 100,
  entriesPerTree: 1000,
  /** Applies to the trees that are being recorded, and again to those that are kept. */
  entriesPerWatch: 20_000,
  /** In the process, at one time. */
  watches: 4,
};

export const WATCH_RULES: Rules<WatchOptions> = {
  forMs: milliseconds(1, BOUNDS.forMs),
  max: rule(
    `a whole number from 1 to ${BOUNDS.trees}`,
    (value) => Number.isInteger(value) && Number(value) >= 1 && Number(value) <= BOUNDS.trees,
  ),
  overMs: milliseconds(0),
  args: aBoolean,
  signal: withMethods('an AbortSignal', 'addEventListener', 'removeEventListener'),
};
