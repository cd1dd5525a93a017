import { faultIn, type Rule, type Rules } from './option-rules.js';
import { AdviceUsageError } from '../errors/advisor.error.js';
import { isPlainObject } from '../reflect/objects.js';

/**
 * Throws an `AdviceUsageError` unless the options follow the rules.
 * @param subject starts the message. Leave it out in `prepare`, whose errors already name the method.
 */
export function checkOptions(
  options: unknown,
  rules: Readonly<Record<string, Rule>>,
  subject?: string,
): void {
  const fault = faultIn(options, rules);
  if (fault) throw new AdviceUsageError(subject ? `${subject}: ${fault}` : fault);
}

/** For `prepare`: merges the options of one use with its module's defaults, checks the result and returns it. */
export function mergeAndCheckOptions<Options extends object>(
  options: Options,
  defaults: Options | undefined,
  rules: Rules<Options>,
): Options {
  const merged = withDefaults(options, defaults);
  checkOptions(merged, rules);
  return merged as Options;
}

/** Options over defaults, key by key. Options that are not a plain object replace the defaults whole. */
export function withDefaults(options: unknown, defaults: unknown): unknown {
  if (options === undefined) return defaults;
  if (!isPlainObject(options) || !isPlainObject(defaults)) return options;
  const given = Object.entries(options).filter(([, value]) => value !== undefined);
  return { ...defaults, ...Object.fromEntries(given) };
}
