import { Injectable, Logger, type LoggerService, type LogLevel } from '@nestjs/common';
import { createAdvisor, type Advice, type Call, type Site } from '../../core.js';
import { checkOptions } from '../../errors/check-options.js';
import { isLevelOn } from '../../support/log-levels.js';
import type { Token } from '../../support/objects.js';
import { aBoolean, aFunction, aToken, oneOf, withMethods, type Rules } from '../../support/option-rules.js';
import { Redaction, REDACTION_RULES, type RedactionOptions } from '../shared/redaction.js';
import { calledLine, failedLine, resultLine, stackFor } from './log-lines.js';

/** Options of `@Loggable`. */
export interface LoggableOptions extends RedactionOptions {
  /** The level of the `Called:` and `Result:` lines, `'log'` by default. `Failed:` is always an error. */
  level?: LogLevel;
  /** `false` prints `(...)` for the arguments. */
  args?: boolean;
  /** `true` adds a `Result:` line on success. */
  result?: boolean;
  /** Text to start each line with, in brackets, after the receiver's `[id=42]`. It is cut at 64 bytes. */
  tag?: (call: Call) => string | undefined;
  /** `true` drops the frames of Node and of `node_modules` from the stack of a failure. */
  cleanStack?: boolean;
  /** The token of a provider to write to, in place of Nest's logger. It needs the methods of a `LoggerService`. */
  logger?: Token;
}

const RULES: Rules<LoggableOptions> = {
  ...REDACTION_RULES,
  level: oneOf('verbose', 'debug', 'log', 'warn', 'error', 'fatal'),
  args: aBoolean,
  result: aBoolean,
  tag: aFunction,
  cleanStack: aBoolean,
  logger: aToken,
};

interface Prepared {
  readonly redaction: Redaction;
  readonly nestLogger: Logger;
}

/** The state is the call as it was printed before the method could change its arguments. */
export type LoggedCall = Call<LoggableOptions, string | undefined, Prepared>;

/** The advice behind `@Loggable`. */
@Injectable()
export class CallLogger implements Advice<LoggableOptions, string | undefined, Prepared> {
  static readonly passive = true;

  /** The logger, or what a `tag` calls, may itself be advised. Those calls must not log in turn. */
  private isWriting = false;

  static inject(options: LoggableOptions): Token[] {
    return aToken.accepts(options.logger) ? [options.logger!] : [];
  }

  prepare(site: Site<LoggableOptions>): Prepared {
    checkOptions(site.options, RULES);
    const { level = 'log' } = site.options;
    const aLogger = withMethods(
      `the token of a provider with the methods ${level} and error`,
      level,
      'error',
    );
    checkOptions({ logger: site.injected[0] }, { logger: aLogger });
    return { redaction: new Redaction(site), nestLogger: new Logger(site.className) };
  }

  before(call: LoggedCall): void {
    this.write(call, call.options.level ?? 'log', () => [calledLine(call)]);
  }

  after(call: LoggedCall, result: unknown): void {
    if (call.options.result) this.write(call, call.options.level ?? 'log', () => [resultLine(call, result)]);
  }

  afterThrowing(call: LoggedCall, error: unknown): void {
    this.write(call, 'error', () => [failedLine(call, error), ...stackFor(call, error)]);
  }

  private write(call: LoggedCall, level: LogLevel, compose: () => [string, ...string[]]): void {
    if (this.isWriting) return;
    this.isWriting = true;
    try {
      const logger = (call.injected[0] as LoggerService | undefined) ?? call.prepared.nestLogger;
      if (isLevelOn(logger, level)) logger[level]!(...compose());
    } finally {
      this.isWriting = false;
    }
  }
}

/** Logs each call and each failure through Nest's logger, with secrets masked. It never fails the call. */
export const Loggable = createAdvisor(CallLogger);
