import type { LogLevel } from '@nestjs/common';
import type { Call } from '../../core.js';
import type { Token } from '../../reflect/objects.js';
import { aBoolean, aFunction, aToken, oneOf, type Rules } from '../../options/option-rules.js';
import { REDACTION_RULES, type RedactionOptions } from '../../redaction/redaction.js';

/** Options of `@Loggable`. */
export interface LoggableOptions extends RedactionOptions {
  /** The level of the `Called:` and `Result:` lines, `'log'` by default. */
  level?: LogLevel;
  /** The level of the `Failed:` line, `'error'` by default. */
  failureLevel?: LogLevel;
  /** `false` prints `(...)` for the arguments. */
  args?: boolean;
  /** `true` adds a `Result:` line on success. */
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

export const LOGGABLE_RULES: Rules<LoggableOptions> = {
  ...REDACTION_RULES,
  level: aLevel,
  failureLevel: aLevel,
  args: aBoolean,
  result: aBoolean,
  structured: aBoolean,
  tag: aFunction,
  cleanStack: aBoolean,
  logger: aToken,
};
