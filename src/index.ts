export * from './core.js';
export { AdvisorModule } from './advisor.module.js';
export type { AdvisorOptions } from './advisor.options.js';
export { Advisor } from './advisor.service.js';
export type { MethodDescription } from './discover/reports/descriptions.js';
export type { Pointcut } from './discover/plans/pointcut.js';

export { CallLogger, Loggable } from './advice/logging/call-logger.js';
export type { LoggableOptions } from './advice/logging/loggable-options.js';
export { AuditSink, type AuditRecord } from './advice/audit/audit-sink.js';
export { Auditable, CallAuditor, type AuditableOptions } from './advice/audit/call-auditor.js';
export { Intercept, InterceptorAdapter } from './advice/intercept/interceptor-adapter.js';
export { CallRetrier, Retryable, type RetryableOptions } from './advice/retry/call-retrier.js';
export { CallFallback, Fallback, type FallbackOptions } from './advice/fallback/call-fallback.js';
export { currentSignal, withoutSignal } from './advice/shared/signal.js';
export { CallTimeoutError } from './advice/timeout/call-timeout.error.js';
export { TimeLimited, TimeLimiter, type TimeLimitedOptions } from './advice/timeout/time-limiter.js';
