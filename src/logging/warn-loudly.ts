import { classNameOf } from '../reflect/objects.js';
import { LogWriter } from './log-writer.js';
import { isFirstTime } from './say-once.js';

/**
 * Warns, once for each app and topic, of a check that may let every call through. Where the app's logger drops
 * warnings, as that of Nest's testing module does, it becomes a warning of the process.
 */
export function warnLoudly(app: object, topic: string, message: string): void {
  if (!isFirstTime(app, topic)) return;
  const logger = new LogWriter('Advisor');
  if (logger.isOn('warn') && classNameOf(logger.destination()!) !== 'TestingLogger') {
    logger.report('warn', message);
  } else process.emitWarning(message, { code: 'ADVISOR_FAILS_OPEN' });
}
