export { CallBreaker, CircuitBreaker } from './built-ins/resilience/call-breaker.js';
export { ConcurrencyLimit, ConcurrencyLimiter } from './built-ins/resilience/concurrency-limiter.js';
export { PolicyRunner, Resilient } from './built-ins/resilience/policy-runner.js';
export { CircuitOpenError, QueueFullError } from './built-ins/resilience/rejections.js';
export {
  ResilienceControl,
  type CircuitStatus,
  type LimitStatus,
} from './built-ins/resilience/resilience-control.js';
export { ResilienceAdviceModule } from './module/integrations/resilience-advice.module.js';
export type {
  CircuitBreakerOptions,
  ConcurrencyLimitOptions,
  ResilienceAdviceOptions,
} from './built-ins/resilience/resilience-options.js';
// Loads the root's types, by which a user's declaration files name these decorators.
export type {} from './index.js';
