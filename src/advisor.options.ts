import { CallLogger, type LoggableOptions } from './advice/logging/call-logger.js';
import { CORE_RULES, type Contribution, type CoreOptions } from './discover/settings.js';
import { checkOptions } from './errors/check-options.js';
import type { Origin } from './invoke/origin.js';
import { anObject } from './support/option-rules.js';

/** App-wide defaults of the built-in advice. Options on a decorator or pointcut override them key by key. */
export interface AdviceDefaults {
  /** Defaults of `@Loggable`. */
  loggable?: LoggableOptions;
}

/** Options of `AdvisorModule.forRoot`. */
export interface AdvisorOptions extends CoreOptions, AdviceDefaults {}

export const BUILT_IN_ADVICE = {
  loggable: CallLogger,
} satisfies Record<keyof AdviceDefaults, unknown>;

const NAMES = Object.keys(BUILT_IN_ADVICE) as (keyof AdviceDefaults)[];
const RULES = { ...CORE_RULES, ...Object.fromEntries(NAMES.map((name) => [name, anObject])) };

export function rootContribution(options: AdvisorOptions, origin: Origin): Contribution {
  checkOptions(options, RULES, 'AdvisorModule');
  return { options, origin, defaults: new Map(NAMES.map((name) => [BUILT_IN_ADVICE[name], options[name]])) };
}
