import type { Call } from '../../core.js';
import {
  aBoolean,
  aFunction,
  aSyncFunction,
  either,
  milliseconds,
  oneOf,
  rule,
  wholeNumber,
  type Rules,
} from '../../options/option-rules.js';
import type { WhenResult } from '../failed-results.js';
import { logOptionFailure } from '../../errors/option-failures.js';

/** Options of `@Retryable`. */
export interface RetryableOptions {
  /** How often the method may run, the first call included. The default is 3. */
  attempts?: number;
  /** The wait before the second attempt, 100 by default, or a function that gives each wait. A synchronous method is retried at once. */
  delayMs?: number | ((error: unknown, attempt: number) => number);
  /** What each further wait is multiplied by: a number, `'fixed'` (1) or `'exponential'` (2, the default). */
  backoff?: number | 'fixed' | 'exponential';
  /** The longest wait. The default is 30 seconds, or `delayMs` if that is longer. */
  maxDelayMs?: number;
  /** `true` waits a random time between half of the delay and all of it. */
  jitter?: boolean;
  /** `true` says that the method calls an HTTP or gRPC service, so that its client's statuses and `Retry-After` are heeded. */
  http?: boolean;
  /** `true` says that the method is safe to run twice, so an attempt is repeated even after a transaction in it has committed. */
  idempotent?: boolean;
  /** Whether to retry this error. It comes before `classifyError` and the default, which spares errors such as a 404 or bad input. */
  when?: (error: unknown, attempt: number) => boolean;
  /** Whether a returned value counts as a failure. If the last attempt gives one, the caller gets it. */
  whenResult?: WhenResult;
  /** Told of each failed attempt that will be retried, counting from 1. Its own failure is logged. */
  onRetry?: (error: unknown, attempt: number, call: Call) => unknown;
}

export const RETRY_RULES: Rules<RetryableOptions> = {
  attempts: wholeNumber(1),
  delayMs: either(milliseconds(0), aSyncFunction),
  backoff: either(
    rule('a number of at least 1', (value) => Number.isFinite(value) && Number(value) >= 1),
    oneOf('fixed', 'exponential'),
  ),
  maxDelayMs: milliseconds(0),
  jitter: aBoolean,
  http: aBoolean,
  idempotent: aBoolean,
  when: aSyncFunction,
  whenResult: aSyncFunction,
  onRetry: aFunction,
};

const FACTORS = { fixed: 1, exponential: 2 };
const DEFAULT_DELAY_MS = 100;

type RetriedCall = Call<RetryableOptions>;

export function maxDelayOf({ maxDelayMs, delayMs }: RetryableOptions): number {
  return maxDelayMs ?? Math.max(30_000, typeof delayMs === 'number' ? delayMs : 0);
}

/** The wait that the options give after a failed attempt. */
export function backoffMs(call: RetriedCall, error: unknown, attempt: number): number {
  const { options } = call;
  const wanted = computedDelay(call, error, attempt) ?? backedOffDelay(options, attempt);
  const delay = Math.min(wanted, maxDelayOf(options));
  return options.jitter ? (delay * (1 + Math.random())) / 2 : delay;
}

function computedDelay(call: RetriedCall, error: unknown, attempt: number): number | undefined {
  const { delayMs } = call.options;
  if (typeof delayMs !== 'function') return undefined;
  try {
    const delay: unknown = delayMs(error, attempt);
    if (typeof delay === 'number' && delay >= 0) return delay;
    throw new TypeError('It must give a number of milliseconds, 0 or more.');
  } catch (thrown) {
    return logOptionFailure('delayMs', 'Retryable', call, thrown);
  }
}

function backedOffDelay({ delayMs, backoff = 2 }: RetryableOptions, attempt: number): number {
  const first = typeof delayMs === 'number' ? delayMs : DEFAULT_DELAY_MS;
  return first === 0
    ? 0
    : first * (typeof backoff === 'number' ? backoff : FACTORS[backoff]) ** (attempt - 1);
}
