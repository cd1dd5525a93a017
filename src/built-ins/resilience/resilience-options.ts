import type { Call } from '../../core.js';
import {
  aFunction,
  aName,
  aSyncFunction,
  milliseconds,
  required,
  rule,
  wholeNumber,
} from '../../options/option-rules.js';
import { faultIn, type Rule, type Rules } from '../../options/option-rules.js';
import type { WhenResult } from '../failed-results.js';
import { IntegrationOptions } from '../integration-options.js';
import type { CircuitOpenError } from './rejections.js';

/** Options of `@CircuitBreaker`. */
export interface CircuitBreakerOptions {
  /** Methods with one name share one circuit. By default each has its own. */
  name?: string;
  /** How many failures in a row open the circuit. The default is 5. */
  failures?: number;
  /** In place of `failures`: opens when more than the share `above` (0 to 1) of the last `of` calls have failed. */
  failureRate?: { above: number; of: number };
  /** How long it stays open before one trial call may go through. The default is 10 seconds. */
  halfOpenAfterMs?: number;
  /** Whether an error counts as a failure. It comes before `classifyError` and the default, which spares errors such as a 4xx or bad input. */
  when?: (error: unknown) => boolean;
  /** Whether a returned value counts as a failure. The caller still gets it. */
  whenResult?: WhenResult;
  /** Answers calls while the circuit is open. The failures that open it still reach their callers. */
  fallback?: (call: Call, error: CircuitOpenError) => unknown;
}

/** The options on which the methods that share a circuit have to agree. */
export type CircuitSettings = Pick<CircuitBreakerOptions, 'failures' | 'failureRate' | 'halfOpenAfterMs'>;

/** Options of `@ConcurrencyLimit`. */
export interface ConcurrencyLimitOptions {
  /** Methods with one name share their slots and their queue. By default each has its own. */
  name?: string;
  /** How many calls may run at once. The default is 10. */
  limit?: number;
  /** How many more may wait, first come first served. The default is 100; with 0 none waits. */
  queue?: number;
}

/** Options of `ResilienceAdviceModule`. */
export interface ResilienceAdviceOptions {
  /** App-wide defaults of `@CircuitBreaker`. */
  circuitBreaker?: Omit<CircuitBreakerOptions, 'name'>;
  /** App-wide defaults of `@ConcurrencyLimit`. */
  concurrencyLimit?: Omit<ConcurrencyLimitOptions, 'name'>;
}

const anObjectWith = (rules: Record<string, Rule>): Rule =>
  rule(
    `an object in which ${Object.entries(rules)
      .map(([name, { expected }]) => `"${name}" is ${expected}`)
      .join(', ')}`,
    (value) => faultIn(value, rules) === undefined,
  );

const aShare = rule(
  'a number from 0 to below 1',
  (value) => typeof value === 'number' && value >= 0 && value < 1,
);

const BREAKER_DEFAULT_RULES = {
  failures: wholeNumber(1),
  failureRate: anObjectWith({ above: required(aShare), of: required(wholeNumber(1)) }),
  halfOpenAfterMs: milliseconds(1),
  when: aSyncFunction,
  whenResult: aSyncFunction,
  fallback: aFunction,
};
const LIMIT_DEFAULT_RULES = { limit: wholeNumber(1), queue: wholeNumber(0) };

export const BREAKER_RULES: Rules<CircuitBreakerOptions> = { ...BREAKER_DEFAULT_RULES, name: aName };
export const LIMIT_RULES: Rules<ConcurrencyLimitOptions> = { ...LIMIT_DEFAULT_RULES, name: aName };

export const RESILIENCE_OPTIONS = new IntegrationOptions<ResilienceAdviceOptions>({
  circuitBreaker: anObjectWith(BREAKER_DEFAULT_RULES),
  concurrencyLimit: anObjectWith(LIMIT_DEFAULT_RULES),
});
