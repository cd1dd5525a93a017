import { HttpException } from '@nestjs/common';
import { AdvisorError, type Call } from '../../core.js';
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
import {
  isClientError,
  isFetchResponse,
  retryAfterMs,
  statusOf,
  type FetchResponse,
} from '../../errors/http-responses.js';
import { logOptionFailure } from '../../engine/option-failures.js';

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
  /** `true` says that the method calls an HTTP service, so that its client's statuses and `Retry-After` are heeded. */
  http?: boolean;
  /** Whether to retry this error. It replaces the default: all but a 4xx (408 and 429 aside) or an `AdvisorError`. */
  when?: (error: unknown, attempt: number) => boolean;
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
  when: aSyncFunction,
  onRetry: aFunction,
};

const FACTORS = { fixed: 1, exponential: 2 };
const DEFAULT_DELAY_MS = 100;

type RetriedCall = Call<RetryableOptions>;

/** A response that counts as a failure, though fetch does not throw it. */
export function isFailedResponse({ options }: RetriedCall, result: unknown): result is FetchResponse {
  return (
    options.http === true && isFetchResponse(result) && (result.status >= 500 || isTemporary(result.status))
  );
}

/** The wait before the next attempt, or nothing if there is to be none. */
export function delayAfter(call: RetriedCall, error: unknown, attempt: number): number | undefined {
  const { attempts = 3, delayMs, jitter, http, when, onRetry } = call.options;
  const { maxDelayMs = Math.max(30_000, typeof delayMs === 'number' ? delayMs : 0) } = call.options;
  try {
    if (attempt >= attempts || !(when ? when(error, attempt) : isWorthRetrying(error, http))) {
      return undefined;
    }
  } catch (thrown) {
    return logOptionFailure('when', 'Retryable', call, thrown);
  }
  const asked = (http && retryAfterMs(error)) || 0;
  if (asked > maxDelayMs) return undefined;
  new Promise((resolve) => resolve(onRetry?.(error, attempt, call))).catch((thrown: unknown) =>
    logOptionFailure('onRetry', 'Retryable', call, thrown),
  );
  const delay = Math.min(
    computedDelay(call, error, attempt) ?? backedOffDelay(call.options, attempt),
    maxDelayMs,
  );
  return Math.max(asked, jitter ? (delay * (1 + Math.random())) / 2 : delay);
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

/** A `CallbackError` may come from a hook that failed after the method had done its work. */
function isWorthRetrying(error: unknown, http: boolean | undefined): boolean {
  if ((http || error instanceof HttpException) && isClientError(error)) return isTemporary(statusOf(error));
  return !(error instanceof AdvisorError);
}

function isTemporary(status: number | undefined): boolean {
  return status === 408 || status === 429;
}
