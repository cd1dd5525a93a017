import { Logger, type LoggerService, type LogLevel } from '@nestjs/common';
import { classNameOf, dataProperty } from '../reflect/objects.js';
import { safeLine, safeStack } from '../redaction/safe-text.js';
import { adapterFor, type LogAdapter, type LogEntry } from './log-adapters.js';

interface LevelAware extends LoggerService {
  isLevelEnabled?(level: LogLevel): boolean;
}

/**
 * Writes under one context, to the app's logger or to a given one. All of the library's logging goes through it, so that
 * a logger that throws changes no outcome.
 */
export class LogWriter {
  private readonly logger: LoggerService;
  /** Nest's `Logger` adds its own context to each call, and would print a second one as a message. */
  private readonly contextArguments: readonly string[];
  /** Set if `logger` is Nest's `Logger`, which only forwards entries to the app's logger. */
  private readonly nestLogger: Logger | undefined;
  private lastDestination: LevelAware | undefined;
  private adapter: LogAdapter | undefined;

  constructor(
    private readonly context: string,
    logger?: LoggerService,
  ) {
    this.logger = logger ?? new Logger(context);
    this.nestLogger = this.logger instanceof Logger ? this.logger : undefined;
    this.contextArguments = this.nestLogger && dataProperty(this.logger, 'context') ? [] : [context];
  }

  /** Whether an entry would be written. `Logger.isLevelEnabled` says no for every logger set with `useLogger`. */
  isOn(level: LogLevel): boolean {
    try {
      const destination = this.destination();
      if (this.adapter) return this.adapter.isOn(level);
      return typeof destination?.[level] === 'function' && (destination.isLevelEnabled?.(level) ?? true);
    } catch (thrown) {
      warnOfBrokenLogger(thrown);
      // It may still take the entry.
      return true;
    }
  }

  /** Whether an entry's stack would be written. A `LoggerService` has a place for it only at `error`, or in fields. */
  writesStack(level: LogLevel, hasFields: boolean): boolean {
    this.destination();
    return this.adapter !== undefined || level === 'error' || hasFields;
  }

  /** Gives `false` if the logger threw. */
  write(level: LogLevel, entry: LogEntry): boolean {
    try {
      this.send(level, entry);
      return true;
    } catch (thrown) {
      warnOfBrokenLogger(thrown);
      return false;
    }
  }

  private send(level: LogLevel, entry: LogEntry): void {
    this.destination();
    if (this.adapter) return this.adapter.write(level, entry, this.context);
    const { text, fields, failure } = entry;
    const { logger, contextArguments } = this;
    // Of Nest's methods only `error` has a place for a stack.
    if (level !== 'error') {
      logger[level]?.(
        fields && failure ? { ...fields, stack: failure.stack } : (fields ?? text),
        ...contextArguments,
      );
    } else if (failure || contextArguments.length > 0) {
      logger.error(fields ?? text, failure?.stack, ...contextArguments);
    } else logger.error(fields ?? text);
  }

  /** Masks and bounds a message of the library's own, and the stack of what was thrown. */
  report(level: LogLevel, message: string, thrown?: unknown): void {
    const text = safeLine(message);
    const stack = safeStack(thrown);
    const failure =
      stack === undefined ? undefined : { name: classNameOf(thrown as object), message: text, stack };
    this.write(level, { text, failure });
  }

  /** The logger that entries end up in. It is looked up each time, since `app.useLogger` may replace it. Also updates `adapter`. */
  destination(): LevelAware | undefined {
    const { logger, nestLogger } = this;
    const destination = (nestLogger ? nestLogger.localInstance : logger) as LevelAware | undefined;
    if (destination !== this.lastDestination) {
      this.lastDestination = destination;
      this.adapter = destination && adapterFor(destination);
    }
    return destination;
  }
}

const appLogger = new Logger();
const warnedOf = new WeakSet<object>();

/** Once for each logger that an app has set, and not for each that throws: a request may have a logger of its own. */
function warnOfBrokenLogger(thrown: unknown): void {
  const scope = appLogger.localInstance ?? appLogger;
  if (warnedOf.has(scope)) return;
  warnedOf.add(scope);
  process.emitWarning(
    'A logger threw, so log entries of nestjs-advisor are being lost. Calls are not affected.',
    {
      code: 'ADVISOR_LOGGER_FAILED',
      detail: typeof thrown === 'string' ? safeLine(thrown) : safeStack(thrown),
    },
  );
}
