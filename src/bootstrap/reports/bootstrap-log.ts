import { LogWriter } from '../../logging/log-writer.js';
import { escapeAndCut } from '../../redaction/safe-text.js';
import type { PointcutMatcher } from '../declared/pointcut-matcher.js';
import type { Descriptions, MethodDescription } from './descriptions.js';

const MAX_ROW_BYTES = 2000;

/** Warns of pointcuts that miss, and logs how many methods are advised. At the `verbose` level it lists them. */
export function logBootstrap(pointcuts: readonly PointcutMatcher[], descriptions: Descriptions): void {
  const logger = new LogWriter('Advisor');
  pointcuts.forEach(warnIfUnmatched);
  if (!logger.isOn('log') && !logger.isOn('verbose')) return;
  const methods = descriptions.of();
  const classes = new Set(methods.map(({ className }) => className));
  logger.report(
    'log',
    `Advising ${count(methods.length, 'method', 'methods')} in ${count(classes.size, 'class', 'classes')}`,
  );
  if (!logger.isOn('verbose')) return;
  for (const method of methods) logger.write('verbose', { text: escapeAndCut(row(method), MAX_ROW_BYTES) });
}

/** Warns if the pointcut matches nothing, or lists a name that it has not met. */
export function warnIfUnmatched(pointcut: PointcutMatcher): void {
  const warning = pointcut.warning();
  if (warning) new LogWriter('Advisor').report('warn', warning);
}

function count(amount: number, one: string, many: string): string {
  return `${amount} ${amount === 1 ? one : many}`;
}

function row({ className, methodName, static: isStatic, advice }: MethodDescription): string {
  const stack = advice.map(({ name, source }) => `${name} (${source})`).join(' > ');
  return `${isStatic ? 'static ' : ''}${className}#${methodName}: ${stack}`;
}
