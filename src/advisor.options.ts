import { CallAuditor, type AuditableOptions } from './advice/audit/call-auditor.js';
import { CallFallback } from './advice/fallback/call-fallback.js';
import { InterceptorAdapter } from './advice/intercept/interceptor-adapter.js';
import { CallRetrier, type RetryableOptions } from './advice/retry/call-retrier.js';
import { TimeLimiter, type TimeLimitedOptions } from './advice/timeout/time-limiter.js';
import { CallLogger } from './advice/logging/call-logger.js';
import type { LoggableOptions } from './advice/logging/loggable-options.js';
import { OptionsFrom } from './declare/options-from.js';
import { CORE_RULES, type Contribution, type CoreOptions } from './discover/settings.js';
import { AdviceUsageError } from './errors/advisor.error.js';
import { checkOptions } from './errors/check-options.js';
import type { Origin } from './support/origin.js';
import { anObject } from './support/option-rules.js';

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

const CONFIGURABLE = {
  loggable: CallLogger,
  auditable: CallAuditor,
  timeLimited: TimeLimiter,
  retryable: CallRetrier,
} satisfies Record<keyof AdviceDefaults, unknown>;

export const BUILT_IN_ADVICE = [...Object.values(CONFIGURABLE), InterceptorAdapter, CallFallback];

const NAMES = Object.keys(CONFIGURABLE) as (keyof AdviceDefaults)[];
const RULES = { ...CORE_RULES, ...Object.fromEntries(NAMES.map((name) => [name, anObject])) };

export function rootContribution(options: AdvisorOptions, origin: Origin): Contribution {
  if (options instanceof OptionsFrom) {
    throw new AdviceUsageError(
      'AdvisorModule cannot take optionsFrom for all its options. Inject the provider in AdvisorModule.forRootAsync.',
    );
  }
  checkOptions(options, RULES, 'AdvisorModule');
  return { options, origin, defaults: new Map(NAMES.map((name) => [CONFIGURABLE[name], options[name]])) };
}
