import { Logger, type LoggerService, type LogLevel } from '@nestjs/common';

interface LevelAware extends LoggerService {
  isLevelEnabled?(level: LogLevel): boolean;
}

/** Whether a line would be written. `Logger.isLevelEnabled` says no for every logger set with `useLogger`. */
export function isLevelOn(logger: LoggerService, level: LogLevel): boolean {
  const sink = (logger instanceof Logger ? logger.localInstance : logger) as LevelAware | undefined;
  return typeof sink?.[level] === 'function' && (sink.isLevelEnabled?.(level) ?? true);
}
