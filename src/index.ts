export * from './core.js';
export { AdvisorModule } from './module/advisor.module.js';
export type { AdvisorOptions } from './module/advisor.options.js';
export { Advisor } from './module/advisor.service.js';
export type { MethodDescription } from './bootstrap/reports/descriptions.js';
export type { AdviceDetails } from './bootstrap/reports/use-details.js';
export type { Pointcut } from './bootstrap/plans/pointcut.js';

export { CallLogger, Loggable } from './built-ins/logging/call-logger.js';
export type { LoggableOptions } from './built-ins/logging/loggable-options.js';
export { AuditSink, type AuditRecord } from './built-ins/audit/audit-sink.js';
export { Auditable, CallAuditor, type AuditableOptions } from './built-ins/audit/call-auditor.js';
export { Intercept, InterceptorAdapter } from './built-ins/intercept/interceptor-adapter.js';
export { CallRetrier, Retryable, type RetryableOptions } from './built-ins/retry/call-retrier.js';
export { CallFallback, Fallback, type FallbackOptions } from './built-ins/fallback/call-fallback.js';
export { CallTimeoutError } from './built-ins/timeout/call-timeout.error.js';
export { TimeLimited, TimeLimiter, type TimeLimitedOptions } from './built-ins/timeout/time-limiter.js';
