import { AuditWriter } from '../built-ins/audit/audit-writer.js';
import { CallAuditor, type AuditableOptions } from '../built-ins/audit/call-auditor.js';
import { MissingSinkCheck } from '../built-ins/audit/missing-sink-check.js';
import { CallFallback } from '../built-ins/fallback/call-fallback.js';
import { InterceptorAdapter } from '../built-ins/intercept/interceptor-adapter.js';
import { CallLock } from '../built-ins/lock/call-lock.js';
import { CallRetrier, type RetryableOptions } from '../built-ins/retry/call-retrier.js';
import { TimeLimiter, type TimeLimitedOptions } from '../built-ins/timeout/time-limiter.js';
import { CallLogger } from '../built-ins/logging/call-logger.js';
import type { LoggableOptions } from '../built-ins/logging/loggable-options.js';
import { OptionsFrom } from '../decorators/options-from.js';
import { CORE_RULES, type Contribution, type CoreOptions } from '../bootstrap/core-options.js';
import { AdviceUsageError } from '../errors/advisor.error.js';
import { checkOptions } from '../options/check-options.js';
import type { Origin } from '../reflect/origin.js';
import { anObject } from '../options/option-rules.js';

/** App-wide defaults of the built-in advice. Options on a decorator or pointcut override them key by key. */
export interface AdviceDefaults {
  /** Defaults of `@Loggable`. */
  loggable?: LoggableOptions | OptionsFrom<LoggableOptions>;
  /** Defaults of `@Auditable`. The app's `actor` resolver belongs here. */
  auditable?: AuditableOptions | OptionsFrom<AuditableOptions>;
  /** Defaults of `@TimeLimited`. */
  timeLimited?: TimeLimitedOptions | OptionsFrom<TimeLimitedOptions>;
  /** Defaults of `@Retryable`. */
  retryable?: RetryableOptions | OptionsFrom<RetryableOptions>;
}

/** Options of `AdvisorModule.forRoot`. */
export interface AdvisorOptions extends CoreOptions, AdviceDefaults {}

/** The advice that each key of `AdviceDefaults` is for. */
const CONFIGURABLE = {
  loggable: CallLogger,
  auditable: CallAuditor,
  timeLimited: TimeLimiter,
  retryable: CallRetrier,
} satisfies Record<keyof AdviceDefaults, unknown>;

const BUILT_IN_ADVICE = [...Object.values(CONFIGURABLE), InterceptorAdapter, CallFallback, CallLock];
/** The advice of the root entry point, and the providers that it injects. */
export const BUILT_IN_PROVIDERS = [...BUILT_IN_ADVICE, AuditWriter];
/** Providers whose `onApplicationBootstrap` has to run after those of the app. */
export const BUILT_IN_CHECKS = [MissingSinkCheck];

const NAMES = Object.keys(CONFIGURABLE) as (keyof AdviceDefaults)[];
const RULES = { ...CORE_RULES, ...Object.fromEntries(NAMES.map((name) => [name, anObject])) };

/** Checks the options of one `forRoot`, and gives them in the form that the bootstrap reads. */
export function rootContribution(options: AdvisorOptions, origin: Origin): Contribution {
  if (options instanceof OptionsFrom) {
    throw new AdviceUsageError(
      'AdvisorModule cannot take optionsFrom for all its options. Inject the provider in AdvisorModule.forRootAsync.',
    );
  }
  checkOptions(options, RULES, 'AdvisorModule');
  return { options, origin, defaults: new Map(NAMES.map((name) => [CONFIGURABLE[name], options[name]])) };
}
