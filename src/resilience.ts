export { CallBreaker, CircuitBreaker } from './advice/resilience/call-breaker.js';
export { ConcurrencyLimit, ConcurrencyLimiter } from './advice/resilience/concurrency-limiter.js';
export { PolicyRunner, Resilient } from './advice/resilience/policy-runner.js';
export { CircuitOpenError, QueueFullError } from './advice/resilience/rejections.js';
export { ResilienceAdviceModule } from './advice/resilience/resilience-advice.module.js';
export type {
  CircuitBreakerOptions,
  ConcurrencyLimitOptions,
  ResilienceAdviceOptions,
} from './advice/resilience/resilience-options.js';
// Loads the root's types, by which a user's declaration files name these decorators.
export type {} from './index.js';
