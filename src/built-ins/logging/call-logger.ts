import { Injectable, type LoggerService, type LogLevel } from '@nestjs/common';
import type { Advice, AroundCall, Call, RunTracker, Site } from '../../core.js';
import { skipIdleHooks, type IdleStart } from '../../engine/idle-hooks.js';
import { logOptionFailure } from '../../errors/option-failures.js';
import { checkOptions } from '../../options/check-options.js';
import type { LogEntry } from '../../logging/log-adapters.js';
import { LogWriter } from '../../logging/log-writer.js';
import { claimStack, noteLogged, stacksClaimed } from '../../logging/logged-errors.js';
import { getOrAdd, isAsyncFunction, type Token } from '../../reflect/objects.js';
import { aToken } from '../../options/option-rules.js';
import { builtIn } from '../../decorators/built-in-decorator.js';
import { millisecondsSince } from '../../time/clock.js';
import { Redaction } from '../../redaction/redaction.js';
import { CallEntries, titleOf } from './call-entries.js';
import { checkedLevel, checkLogger, LOGGABLE_RULES, type LoggableOptions } from './loggable-options.js';

interface Prepared {
  readonly on: NonNullable<LoggableOptions['on']>;
  readonly level: LogLevel;
  readonly slowMs: number;
  /** Whether any entry has a duration. */
  readonly isTimed: boolean;
  /** Whether the method may return a lazy result, such as an Observable. Each run of one has its own duration. */
  readonly timesLazyResults: boolean;
  readonly logsSuccess: boolean;
  readonly title: string;
  readonly redaction: Redaction;
  /** Writes to the app's logger. The `logger` option gets a writer of its own. */
  readonly writer: LogWriter;
}

/** The state of a call, or of one run of its lazy result. */
interface Run {
  /** Missing if the run is not timed, has not begun, or has ended. */
  startedAt: number | undefined;
  /** How many stacks had been printed when the call began. A stack printed since may be an inner call's. */
  readonly stacksBefore: number;
  /** Made when the first entry is sure to be written, since that copies the arguments. */
  entries: CallEntries | undefined;
}

type LoggedCall = Call<LoggableOptions, Run, Prepared>;

/** The advice behind `@Loggable`. */
@Injectable()
export class CallLogger implements Advice<LoggableOptions, Run, Prepared> {
  static readonly passive = true;
  static readonly followsQueries = true;

  /** Stops a recursion: the logger, or a method that an option calls, may itself have `@Loggable`. */
  private isWriting = false;

  constructor() {
    skipIdleHooks(this, (layer) => ({
      always: idleHooks(layer.prepared as Prepared),
      start: this.idleStartOf(layer),
    }));
  }

  static inject(options: LoggableOptions): Token[] {
    return aToken.accepts(options.logger) ? [options.logger!] : [];
  }

  prepare(site: Site<LoggableOptions>): Prepared {
    checkOptions(site.options, LOGGABLE_RULES);
    checkLogger(site);
    const { on = 'start', level = 'log', slowMs = Infinity, structured = false } = site.options;
    const isTimed = on === 'end' || slowMs !== Infinity || structured;
    const timesLazyResults = isTimed && !isAsyncFunction(site.handler);
    const logsSuccess = isTimed || site.options.result === true;
    const writer = new LogWriter(site.className);
    return {
      on,
      level,
      slowMs,
      isTimed,
      timesLazyResults,
      logsSuccess,
      title: titleOf(site),
      redaction: new Redaction(site),
      writer,
    };
  }

  before(call: LoggedCall): void {
    const { on, level, isTimed } = call.prepared;
    const run = newRun();
    call.state = run;
    try {
      // For a line at the end, the arguments are copied now, before the method can change them.
      if (on !== 'failure') this.write(call, level, on === 'start' ? calledEntry : noEntry);
    } finally {
      if (isTimed) run.startedAt = performance.now();
    }
  }

  around(call: AroundCall<LoggableOptions, Run, Prepared>): unknown {
    return call.proceedTracked(RUN_TIMER);
  }

  after(call: LoggedCall, result: unknown): void {
    if (call.prepared.logsSuccess) this.logSuccess(call, result);
  }

  afterThrowing(call: LoggedCall, error: unknown): void {
    const durationMs = endRun(call.state);
    if (this.isWriting) return;
    const level = this.failureLevelOf(call, error);
    if (level !== false) this.logFailure(call, level, error, durationMs);
    this.logIfSlow(call, durationMs);
  }

  afterFinally(call: LoggedCall): void {
    // After a success or a failure, the run has been ended already.
    if (call.state.startedAt !== undefined) this.logEnd(call, 'cancelled', endRun(call.state));
  }

  /** The logger is asked on each call, since it or its levels may change while the app runs. */
  private idleStartOf({ prepared, injected }: Pick<Call, 'prepared' | 'injected'>): IdleStart | undefined {
    if (this.before !== CallLogger.prototype.before) return undefined;
    const { on, level, writer } = prepared as Prepared;
    if (on === 'failure') return newRun;
    // A logger from the options may be a proxy that only works during a call, so its writer cannot be made here.
    if (injected.length > 0) return undefined;
    return () => {
      if (this.isWriting) return newRun();
      this.isWriting = true;
      const isOn = writer.isOn(level);
      this.isWriting = false;
      return isOn ? undefined : newRun();
    };
  }

  private logSuccess(call: LoggedCall, result: unknown): void {
    const { on, level } = call.prepared;
    const durationMs = endRun(call.state);
    const outcome = call.options.result ? { result } : undefined;
    if (on === 'start' && outcome) {
      this.write(call, level, (entries) => entries.ended('result', durationMs, outcome));
    }
    this.logEnd(call, 'finished', durationMs, on === 'end' ? outcome : undefined);
  }

  private logFailure(call: LoggedCall, level: LogLevel, error: unknown, durationMs: number): void {
    const isWritten = this.write(call, level, (entries, writer) => {
      const withStack =
        writer.writesStack(level, call.options.structured ?? false) &&
        // Nest's default logger makes an instance for each class, and they all write to one log.
        claimStack(
          error,
          call.injected.length > 0 ? writer.destination() : undefined,
          call.state.stacksBefore,
        );
      return entries.failed(error, durationMs, withStack);
    });
    if (isWritten) noteLogged(error);
  }

  /** With `on: 'end'` a call has one line, so `Slow:` takes the place of the usual one. */
  private logEnd(
    call: LoggedCall,
    event: 'finished' | 'cancelled',
    durationMs: number,
    outcome?: { result: unknown },
  ): void {
    const { on, level } = call.prepared;
    if (this.logIfSlow(call, durationMs, outcome) || on !== 'end') return;
    this.write(call, level, (entries) => entries.ended(event, durationMs, outcome));
  }

  private logIfSlow(call: LoggedCall, durationMs: number, outcome?: { result: unknown }): boolean {
    const isSlow = call.prepared.isTimed && durationMs >= call.prepared.slowMs;
    return isSlow && this.write(call, 'warn', (entries) => entries.ended('slow', durationMs, outcome));
  }

  private failureLevelOf(call: LoggedCall, error: unknown): LogLevel | false {
    const { failureLevel = 'error' } = call.options;
    if (typeof failureLevel !== 'function') return failureLevel;
    this.isWriting = true;
    try {
      return checkedLevel(failureLevel(error));
    } catch (thrown) {
      logOptionFailure('failureLevel', 'Loggable', call, thrown);
      return 'error';
    } finally {
      this.isWriting = false;
    }
  }

  /** Writes the entry that `compose` gives, and says whether the logger took it. If its level is off, nothing is copied or formatted. */
  private write(call: LoggedCall, level: LogLevel, compose: Compose): boolean {
    if (this.isWriting) return false;
    this.isWriting = true;
    try {
      const { injected, prepared, state } = call;
      const writer = injected.length > 0 ? writerTo(injected[0] as LoggerService, call) : prepared.writer;
      if (!writer.isOn(level)) return false;
      state.entries ??= new CallEntries(call, prepared.title, prepared.redaction);
      const entry = compose(state.entries, writer);
      return !entry || writer.write(level, entry);
    } finally {
      this.isWriting = false;
    }
  }
}

/** The hooks that have nothing to do for this method, which the engine then skips. */
function idleHooks({ timesLazyResults, logsSuccess }: Prepared): unknown[] {
  const { around, after, afterFinally } = CallLogger.prototype;
  return [...(timesLazyResults ? [] : [around, afterFinally]), ...(logsSuccess ? [] : [after])];
}

type Compose = (entries: CallEntries, writer: LogWriter) => LogEntry | undefined;

const calledEntry: Compose = (entries) => entries.called();
const noEntry: Compose = () => undefined;

const RUN_TIMER: RunTracker<Run> = {
  onLazy: endRun,
  onRun: (atCall) => ({ ...atCall, startedAt: performance.now() }),
};

function newRun(): Run {
  return { startedAt: undefined, stacksBefore: stacksClaimed(), entries: undefined };
}

/** Stops the run's clock, and gives its duration. */
function endRun(run: Run): number {
  const { startedAt } = run;
  run.startedAt = undefined;
  return startedAt === undefined ? 0 : millisecondsSince(startedAt);
}

/** Writers are kept for each logger, because a transient or request-scoped one differs from call to call. */
const writers = new WeakMap<LoggerService, Map<string, LogWriter>>();

function writerTo(logger: LoggerService, { className }: LoggedCall): LogWriter {
  const byClass = getOrAdd(writers, logger, () => new Map());
  return getOrAdd(byClass, className, () => new LogWriter(className, logger));
}

/** Logs each call and each failure through Nest's logger, with secrets masked. It never fails the call. */
export const Loggable = builtIn('Loggable', CallLogger);
