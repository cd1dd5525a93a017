import type { ErrorSummary } from '../../redaction/values/error-summary.js';
import type { Json } from '../../redaction/values/show-copy.js';

/** One recorded call, with the watched calls that it made. It is masked, and safe to stringify. */
export interface CallTree {
  /** The class of the call's receiver. */
  className: string;
  /** The method's name. A symbol is spelt `Symbol(description)`. */
  methodName: string;
  /** When the call began, counted from the start of the tree's first call. */
  startMs: number;
  /** How long the call took with all its advice. For an unfinished call, how long it had run. */
  durationMs: number;
  /** `'cancelled'` if the subscriber left, and `'unfinished'` if the recording ended first. */
  outcome: 'success' | 'failure' | 'cancelled' | 'unfinished';
  /** What a failed call threw. */
  error?: ErrorSummary;
  /** The arguments as they were when the call began, if the watch was asked for them. */
  args?: Json[];
  /** What advice reported during the call, its waits and transactions, and a `'cut'` if a bound left something out. */
  events: CallTreeEvent[];
  /** In the order in which they began. */
  children: CallTree[];
}

/** An event of `Advisor#onEvent`, masked, with its time. A wait or a transaction has a `durationMs` and an `outcome`. */
export interface CallTreeEvent {
  /** Such as `'retry'`. A `'cut'` counts what is missing in `calls`, `events` or `trees`. */
  type: string;
  /** The class of the method that the event is about, which may be an unwatched method further down. */
  className: string;
  /** The method that the event is about. */
  methodName: string;
  /** Counted as `startMs` is. */
  atMs: number;
  /** The failure behind a retry or a fallback. */
  error?: ErrorSummary;
  [detail: string]: unknown;
}
