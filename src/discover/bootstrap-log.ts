import { LogWriter } from '../support/logs/log-writer.js';
import { fit } from '../support/safe-text.js';
import type { Application } from './application.js';
import { describeApp, type MethodDescription } from './description.js';

export function logBootstrap(app: Application): void {
  const logger = new LogWriter('Advisor');
  for (const pointcut of app.settings.pointcuts) {
    const warning = pointcut.warning();
    if (warning) logger.report('warn', warning);
  }
  if (!logger.isOn('log') && !logger.isOn('verbose')) return;
  const methods = describeApp(app);
  const classes = new Set(methods.map(({ className }) => className));
  logger.report(
    'log',
    `Advising ${count(methods.length, 'method', 'methods')} in ${count(classes.size, 'class', 'classes')}`,
  );
  if (logger.isOn('verbose'))
    for (const method of methods) logger.write('verbose', { text: fit(row(method), 2000) });
}

function count(amount: number, one: string, many: string): string {
  return `${amount} ${amount === 1 ? one : many}`;
}

function row({ className, methodName, static: isStatic, advice }: MethodDescription): string {
  const stack = advice.map(({ name, source }) => `${name} (${source})`).join(' > ');
  return `${isStatic ? 'static ' : ''}${className}#${methodName}: ${stack}`;
}
