import { checkOptions } from './check-options.js';
import { withDefaults } from './defaults.js';
import type { Rules } from './option-rules.js';

/** For `prepare`: checks the options of one use, laid over its module's defaults. */
export function settle<Options extends object>(
  options: Options,
  defaults: Options | undefined,
  rules: Rules<Options>,
): Options {
  const merged = withDefaults(options, defaults);
  checkOptions(merged, rules);
  return merged as Options;
}
