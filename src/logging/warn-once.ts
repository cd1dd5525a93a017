import { getOrAdd } from '../reflect/objects.js';
import { LogWriter } from './log-writer.js';

const said = new WeakMap<object, Set<string>>();

/** @param scope something of one app, so that each app is told */
export function warnOnce(scope: object, message: string): void {
  const messages = getOrAdd(said, scope, () => new Set());
  if (messages.has(message)) return;
  messages.add(message);
  new LogWriter('Advisor').report('warn', message);
}
