import { Logger } from '@nestjs/common';
import { isLevelOn } from '../support/log-levels.js';
import { escapeControls } from '../support/safe-text.js';
import type { Application } from './application.js';
import { describeApp, type MethodDescription } from './description.js';

export function logBootstrap(app: Application): void {
  const logger = new Logger('Advisor');
  for (const pointcut of app.settings.pointcuts) {
    const warning = pointcut.warning();
    if (warning) logger.warn(warning);
  }
  if (!isLevelOn(logger, 'log') && !isLevelOn(logger, 'verbose')) return;
  const methods = describeApp(app);
  const classes = new Set(methods.map(({ className }) => className));
  logger.log(
    `Advising ${count(methods.length, 'method', 'methods')} in ${count(classes.size, 'class', 'classes')}`,
  );
  if (isLevelOn(logger, 'verbose')) for (const method of methods) logger.verbose(escapeControls(row(method)));
}

function count(amount: number, one: string, many: string): string {
  return `${amount} ${amount === 1 ? one : many}`;
}

function row({ className, methodName, static: isStatic, advice }: MethodDescription): string {
  const stack = advice.map(({ name, source }) => `${name} (${source})`).join(' > ');
  return `${isStatic ? 'static ' : ''}${className}#${methodName}: ${stack}`;
}
