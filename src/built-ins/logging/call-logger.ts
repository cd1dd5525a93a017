import { Injectable, type LoggerService, type LogLevel } from '@nestjs/common';
import { type Advice, type Call, type Site } from '../../core.js';
import { checkOptions } from '../../options/check-options.js';
import { adapterFor, type LogEntry } from '../../logging/log-adapters.js';
import { LogWriter } from '../../logging/log-writer.js';
import { noteLogged } from '../../logging/logged-errors.js';
import { getOrAdd, isObject, type Token } from '../../reflect/objects.js';
import { aToken, withMethods } from '../../options/option-rules.js';
import { builtIn } from '../../decorators/built-in-decorator.js';
import { millisecondsSince } from '../../logging/duration.js';
import { Redaction } from '../../redaction/redaction.js';
import { CallEntries, titleOf } from './call-entries.js';
import { LOGGABLE_RULES, type LoggableOptions } from './loggable-options.js';

interface Prepared {
  readonly level: LogLevel;
  readonly failureLevel: LogLevel;
  readonly title: string;
  readonly redaction: Redaction;
  /** Writes to the app's logger. The `logger` option gets a writer of its own. */
  readonly writer: LogWriter;
}

/** The state of a call. It is made only once the call is logged or timed. */
interface CallState {
  readonly startedAt: number;
  entries?: CallEntries;
}

type LoggedCall = Call<LoggableOptions, CallState | undefined, Prepared>;

/** The advice behind `@Loggable`. */
@Injectable()
export class CallLogger implements Advice<LoggableOptions, CallState | undefined, Prepared> {
  static readonly passive = true;
  static readonly followsQueries = true;

  /** The logger, or what a `tag` calls, may itself be advised. Those calls must not log in turn. */
  private isWriting = false;

  static inject(options: LoggableOptions): Token[] {
    return aToken.accepts(options.logger) ? [options.logger!] : [];
  }

  prepare(site: Site<LoggableOptions>): Prepared {
    checkOptions(site.options, LOGGABLE_RULES);
    const { level = 'log', failureLevel = 'error' } = site.options;
    const [logger] = site.injected;
    if (!isObject(logger) || !adapterFor(logger)) {
      const expected = `the token of a provider with the methods ${level} and ${failureLevel}`;
      checkOptions({ logger }, { logger: withMethods(expected, level, failureLevel) });
    }
    const writer = new LogWriter(site.className);
    return { level, failureLevel, title: titleOf(site), redaction: new Redaction(site), writer };
  }

  before(call: LoggedCall): void {
    if (call.options.structured) call.state = { startedAt: performance.now() };
    this.write(call, call.prepared.level, calledEntry, undefined);
  }

  after(call: LoggedCall, result: unknown): void {
    if (call.options.result) this.write(call, call.prepared.level, resultEntry, result);
  }

  afterThrowing(call: LoggedCall, error: unknown): void {
    if (this.write(call, call.prepared.failureLevel, failedEntry, error)) noteLogged(error);
  }

  /** Says whether the entry was written. */
  private write(call: LoggedCall, level: LogLevel, compose: Compose, outcome: unknown): boolean {
    if (this.isWriting) return false;
    this.isWriting = true;
    try {
      const { injected, prepared } = call;
      const writer = injected.length > 0 ? writerTo(injected[0] as LoggerService, call) : prepared.writer;
      if (!writer.isOn(level)) return false;
      const state = (call.state ??= { startedAt: 0 });
      state.entries ??= new CallEntries(call, prepared.title, prepared.redaction);
      writer.write(level, compose(state.entries, outcome, state.startedAt));
      return true;
    } finally {
      this.isWriting = false;
    }
  }
}

type Compose = (entries: CallEntries, outcome: unknown, startedAt: number) => LogEntry;

const calledEntry: Compose = (entries) => entries.called();
const resultEntry: Compose = (entries, result, startedAt) =>
  entries.succeeded(result, millisecondsSince(startedAt));
const failedEntry: Compose = (entries, error, startedAt) =>
  entries.failed(error, millisecondsSince(startedAt));

/** Writers are kept for each logger, because a transient or request-scoped one differs from call to call. */
const writers = new WeakMap<LoggerService, Map<string, LogWriter>>();

function writerTo(logger: LoggerService, { className }: LoggedCall): LogWriter {
  const byClass = getOrAdd(writers, logger, () => new Map());
  return getOrAdd(byClass, className, () => new LogWriter(className, logger));
}

/** Logs each call and each failure through Nest's logger, with secrets masked. It never fails the call. */
export const Loggable = builtIn('Loggable', CallLogger);
