import type { LoggerService, LogLevel } from '@nestjs/common';
import { dataProperty, isObject } from '../reflect/objects.js';

/** One thing to log. All of it is masked and bounded already. */
export interface LogEntry {
  readonly text: string;
  /** For a structured log. A logger that takes one message gets the fields in place of the text. */
  readonly fields?: object;
  readonly failure?: { readonly name: string; readonly message: string; readonly stack: string };
}

/**
 * Writes to pino or winston directly. Called through Nest's `LoggerService` methods, they read `%s` in a message as
 * a placeholder, misplace the stack or the context, and do not say which levels are off.
 */
export interface LogAdapter {
  isOn(level: LogLevel): boolean;
  write(level: LogLevel, entry: LogEntry, context: string): void;
}

/** Recognises nestjs-pino, nest-winston and the loggers inside them by their methods. */
export function adapterFor(logger: object): LogAdapter | undefined {
  const inner = dataProperty(logger, 'logger');
  if (isWinston(logger)) return winstonAdapter(logger);
  if (isWinston(inner) && hasMethods(logger, 'getWinstonLogger')) return winstonAdapter(inner);
  if (hasMethods(logger, 'trace', 'info', 'bindings', 'isLevelEnabled')) return pinoAdapter(logger as Pino);
  if (isPinoLogger(logger)) return pinoAdapter(logger);
  return isPinoLogger(inner) && 'contextName' in logger ? pinoAdapter(inner, logger) : undefined;
}

function hasMethods(value: unknown, ...names: readonly string[]): value is object {
  return isObject(value) && names.every((name) => typeof dataProperty(value, name) === 'function');
}

const PINO_LEVELS = {
  verbose: 'trace',
  debug: 'debug',
  log: 'info',
  warn: 'warn',
  error: 'error',
  fatal: 'fatal',
} as const;

type PinoMethods = Record<(typeof PINO_LEVELS)[LogLevel], (fields: object, text: string) => void>;
type Pino = PinoMethods & { isLevelEnabled(level: string): boolean };

/** nestjs-pino's `PinoLogger`, whose `logger` is that of the current request. */
type PinoLogger = PinoMethods & {
  readonly logger: Pino;
  readonly contextName: string;
  readonly errorKey?: string;
};

function isPinoLogger(value: unknown): value is PinoLogger {
  return hasMethods(value, 'trace', 'info', 'assign', 'setContext') && 'logger' in value;
}

function pinoAdapter(pino: Pino | PinoLogger, service?: LoggerService): LogAdapter {
  const { contextName = 'context', errorKey = 'err' } = pino as Partial<PinoLogger>;
  return {
    isOn: (level) => ('isLevelEnabled' in pino ? pino : pino.logger).isLevelEnabled(PINO_LEVELS[level]),
    write(level, { text, fields, failure }, context) {
      // Without a prototype, pino takes the error's type from its name.
      const all = failure ? { ...fields, [errorKey]: { __proto__: null, ...failure } } : { ...fields };
      if (service) service[level]!(all, text, context);
      else pino[PINO_LEVELS[level]]({ [contextName]: context, ...all }, text);
    },
  };
}

interface Winston {
  readonly levels: Readonly<Record<string, number>>;
  readonly silent?: boolean;
  isLevelEnabled(level: string): boolean;
  log(info: object): unknown;
}

function isWinston(value: unknown): value is Winston {
  return hasMethods(value, 'log', 'isLevelEnabled', 'startTimer') && 'levels' in value;
}

function winstonAdapter(winston: Winston): LogAdapter {
  const nameOf = (level: LogLevel): string => {
    if (level === 'log') return 'info';
    return level === 'fatal' && !('fatal' in winston.levels) ? 'error' : level;
  };
  return {
    isOn: (level) => !winston.silent && winston.isLevelEnabled(nameOf(level)),
    write(level, { text, fields, failure }, context) {
      // nest-winston's formats expect the stack in a list.
      const stack = failure && { stack: [failure.stack] };
      winston.log({ ...fields, ...stack, context, level: nameOf(level), message: text });
    },
  };
}
