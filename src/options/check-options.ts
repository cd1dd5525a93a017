import { faultInAsync, type AsyncOptions } from './module-options.js';
import { faultIn, type Rule } from './option-rules.js';
import { AdviceUsageError } from '../errors/advisor.error.js';

/** @param subject what took the options; left out in `prepare`, whose errors are given the method's name */
export function checkOptions(
  options: unknown,
  rules: Readonly<Record<string, Rule>>,
  subject?: string,
): void {
  const fault = faultIn(options, rules);
  if (fault) throw new AdviceUsageError(subject ? `${subject}: ${fault}` : fault);
}

export function checkAsyncOptions(options: AsyncOptions<unknown>, module: { name: string }): void {
  const fault = faultInAsync(options);
  if (fault) throw new AdviceUsageError(`${module.name}.forRootAsync: ${fault}`);
}
