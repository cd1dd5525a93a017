// Random stacks of built-ins, for the model tests.
import { handleAll, retry } from 'cockatiel';
import fc from 'fast-check';
import { Auditable, Exclusive, Fallback, Loggable, Retryable, TimeLimited } from 'nestjs-advisor';
import { Cacheable, CacheAdviceModule, CacheEvict, CacheTransaction } from 'nestjs-advisor/cache';
import { Measurable, OtelAdviceModule, Traceable } from 'nestjs-advisor/opentelemetry';
import {
  CircuitBreaker,
  ConcurrencyLimit,
  ResilienceAdviceModule,
  Resilient,
} from 'nestjs-advisor/resilience';

export const NAMES = ['a', 'b'];
export const LONG_MS = 30_000;

/** Each run boots an app, so shrinking would take minutes. */
export const RUNS = { seed: 1, numRuns: 40, endOnFailure: true };

export const upTo = (max, min = 0) => fc.integer({ min, max });
export const named = (type) => fc.record({ type: fc.constant(type), name: fc.constantFrom(...NAMES) });
export const plain = (...types) => fc.record({ type: fc.constantFrom(...types) });
export const watcher = plain('audit', 'log', 'measure', 'trace');
export const layer = fc.oneof(
  { weight: 4, arbitrary: named('limit') },
  named('breaker'),
  named('lock'),
  fc.record({ type: fc.constant('time'), ms: upTo(120, 10) }),
  { weight: 2, arbitrary: plain('retry', 'policy', 'fallback', 'transaction') },
  watcher,
);

export function decoratorOf({ type, name, ms, delayMs = 7 }: any, { limit = 1, evictsAll = false }) {
  const key = ({ args }) => args[1];
  return {
    limit: () => ConcurrencyLimit({ name, limit }),
    breaker: () => CircuitBreaker({ name, failures: 2, halfOpenAfterMs: 1000 }),
    lock: () => Exclusive({ name, key, waitMs: 100 }),
    time: () => TimeLimited({ ms }),
    retry: () => Retryable({ attempts: 3, delayMs }),
    policy: () => Resilient(retry(handleAll, { maxAttempts: 2 })),
    fallback: () => Fallback({ use: () => 'fallback' }),
    transaction: () => CacheTransaction(),
    audit: () => Auditable(),
    log: () => Loggable(),
    measure: () => Measurable(),
    trace: () => Traceable(),
    reader: () => Cacheable({ name: 'rows', key, ttlMs: 10 * LONG_MS }),
    writer: () => CacheEvict(evictsAll ? { name: 'rows', all: true } : { name: 'rows', key }),
    other: () => () => {},
  }[type]!();
}

export const allModules = (store?) => [
  CacheAdviceModule.forRoot({ store }),
  ResilienceAdviceModule.forRoot(),
  OtelAdviceModule.forRoot(),
];
