import { classNameOf, getOrAdd } from '../reflect/objects.js';
import { now } from '../time/clock.js';
import { LogWriter } from './log-writer.js';

const saidAt = new WeakMap<object, Map<string, number>>();

/**
 * Gives `true` only the first time for each scope and topic, which keeps a message from flooding the log.
 * @param scope what the message is about, such as an error, a method or an app. It is not kept alive.
 * @param againAfterMs when the topic counts as new again
 */
export function isFirstTime(scope: object, topic: string, againAfterMs = Infinity): boolean {
  const topics = getOrAdd(saidAt, scope, () => new Map());
  const last = topics.get(topic);
  if (last !== undefined && now() - last < againAfterMs) return false;
  topics.set(topic, now());
  return true;
}

/** Logs the warning unless this scope has had it. The scope should belong to one app, so that each app is told. */
export function warnOnce(scope: object, message: string, logContext = 'Advisor'): void {
  if (isFirstTime(scope, message)) new LogWriter(logContext).report('warn', message);
}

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
