import type { LogLevel } from '@nestjs/common';
import { dropIfPromise } from '../../async/refuse-promise.js';
import type { Call, Site } from '../../core.js';
import { adapterFor } from '../../logging/log-adapters.js';
import { checkOptions } from '../../options/check-options.js';
import { isObject, type Token } from '../../reflect/objects.js';
import {
  aBoolean,
  aFunction,
  aSyncFunction,
  aToken,
  either,
  milliseconds,
  oneOf,
  rule,
  withMethods,
  type Rules,
} from '../../options/option-rules.js';
import { REDACTION_RULES, type RedactionOptions } from '../../redaction/redaction.js';

/** Options of `@Loggable`. */
export interface LoggableOptions extends RedactionOptions {
  /** When a call is logged: at its `'start'` (the default), at its `'end'` with its duration, or only on `'failure'`. */
  on?: 'start' | 'end' | 'failure';
  /** A call that takes at least this long gets a `Slow:` line at the `warn` level, whatever `on` is. */
  slowMs?: number;
  /** The level of all lines but `Failed:` and `Slow:`, `'log'` by default. */
  level?: LogLevel;
  /** The level of the `Failed:` line, `'error'` by default, `false` for no such line, or a function that picks one for each error. */
  failureLevel?: LogLevel | false | ((error: unknown) => LogLevel | false);
  /** `false` prints `(...)` for the arguments. */
  args?: boolean;
  /** `true` logs the result: on a `Result:` line, or with `on: 'end'` on the call's one line. */
  result?: boolean;
  /** `true` logs an object in place of each line: `event`, `className`, `methodName`, `args` and the outcome. */
  structured?: boolean;
  /** Text to start each line with, in brackets, after the receiver's `[id=42]`. It is cut at 64 bytes. */
  tag?: (call: Call) => string | undefined;
  /** `true` drops the frames of Node and of `node_modules` from the stack of a failure. */
  cleanStack?: boolean;
  /** The token of a provider to write to, in place of Nest's logger: a `LoggerService`, or a logger of pino or winston. */
  logger?: Token;
}

const aLevel = oneOf('verbose', 'debug', 'log', 'warn', 'error', 'fatal');
const aLevelOrFalse = either(
  aLevel,
  rule('false', (value) => value === false),
);

export const LOGGABLE_RULES: Rules<LoggableOptions> = {
  ...REDACTION_RULES,
  on: oneOf('start', 'end', 'failure'),
  slowMs: milliseconds(0),
  level: aLevel,
  failureLevel: either(aLevelOrFalse, aSyncFunction),
  args: aBoolean,
  result: aBoolean,
  structured: aBoolean,
  tag: aFunction,
  cleanStack: aBoolean,
  logger: aToken,
};

/** Refuses a `logger` that lacks the method of a level which the options name. */
export function checkLogger({ options, injected: [logger] }: Site<LoggableOptions>): void {
  if (isObject(logger) && adapterFor(logger)) return;
  const { level = 'log', failureLevel, slowMs } = options;
  const levels = [level];
  if (failureLevel !== false) levels.push(typeof failureLevel === 'string' ? failureLevel : 'error');
  if (slowMs !== undefined) levels.push('warn');
  const expected = `the token of a provider with the ${levels.length > 1 ? 'methods' : 'method'} ${levels.join(' and ')}`;
  checkOptions({ logger }, { logger: withMethods(expected, ...levels) });
}

/** Throws unless a `failureLevel` function has returned a level or `false`. */
export function checkedLevel(level: unknown): LogLevel | false {
  if (aLevelOrFalse.accepts(level)) return level as LogLevel | false;
  dropIfPromise(level);
  throw new TypeError(`It must return ${aLevelOrFalse.expected}.`);
}
