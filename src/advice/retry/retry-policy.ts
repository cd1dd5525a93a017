import { AdvisorError, type Call } from '../../core.js';
import { describeThrown } from '../../errors/thrown.js';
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
} from '../../support/option-rules.js';
import { LogWriter } from '../../support/logs/log-writer.js';
import { clientErrorStatus, placeOf } from '../shared/sites.js';

/** Options of `@Retryable`. */
export interface RetryableOptions {
  /** How often the method may run, the first call included. The default is 3. */
  attempts?: number;
  /** The wait before the second attempt. The default is 100; a synchronous method is retried at once. */
  delayMs?: number;
  /** What each further wait is multiplied by: a number, `'fixed'` (1) or `'exponential'` (2, the default). */
  backoff?: number | 'fixed' | 'exponential';
  /** The longest wait. The default is 30 seconds, or `delayMs` if that is longer. */
  maxDelayMs?: number;
  /** `true` waits a random time between half of the delay and all of it. */
  jitter?: boolean;
  /** Whether to retry this error. It replaces the default: all but a 4xx (408 and 429 aside) or an `AdvisorError`. */
  when?: (error: unknown, attempt: number) => boolean;
  /** Told of each failed attempt that will be retried, counting from 1. Its own failure is logged. */
  onRetry?: (error: unknown, attempt: number, call: Call) => unknown;
}

export const RETRY_RULES: Rules<RetryableOptions> = {
  attempts: wholeNumber(1),
  delayMs: milliseconds(0),
  backoff: either(
    rule('a number of at least 1', (value) => Number.isFinite(value) && Number(value) >= 1),
    oneOf('fixed', 'exponential'),
  ),
  maxDelayMs: milliseconds(0),
  jitter: aBoolean,
  when: aSyncFunction,
  onRetry: aFunction,
};

const FACTORS = { fixed: 1, exponential: 2 };
const logger = new LogWriter('CallRetrier');

/** The wait before the next attempt, or nothing if there is to be none. */
export function delayAfter(
  call: Call<RetryableOptions>,
  error: unknown,
  attempt: number,
): number | undefined {
  const { attempts = 3, delayMs = 100, backoff = 2, jitter, when = isWorthRetrying, onRetry } = call.options;
  const { maxDelayMs = Math.max(30_000, delayMs) } = call.options;
  const logFailureOf = (option: string, thrown: unknown): undefined => {
    const message = `The ${option} of Retryable on ${placeOf(call)} failed with ${describeThrown(thrown)}`;
    return void logger.report('error', message, thrown);
  };
  try {
    if (attempt >= attempts || !when(error, attempt)) return undefined;
  } catch (thrown) {
    return logFailureOf('when', thrown);
  }
  new Promise((resolve) => resolve(onRetry?.(error, attempt, call))).catch((thrown: unknown) =>
    logFailureOf('onRetry', thrown),
  );
  const factor = typeof backoff === 'number' ? backoff : FACTORS[backoff];
  const delay = delayMs === 0 ? 0 : Math.min(delayMs * factor ** (attempt - 1), maxDelayMs);
  return jitter ? (delay * (1 + Math.random())) / 2 : delay;
}

/** A `CallbackError` may come from a hook that failed after the method had done its work. */
function isWorthRetrying(error: unknown): boolean {
  const status = clientErrorStatus(error);
  return status === undefined ? !(error instanceof AdvisorError) : status === 408 || status === 429;
}
