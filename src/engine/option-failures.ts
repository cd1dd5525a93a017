import type { Call } from './advice.js';
import { describeThrown } from '../errors/thrown.js';
import { LogWriter } from '../logging/log-writer.js';
import { fullNameOf } from './method-checks.js';

/**
 * Logs the failure of a function in an advice's options, such as `when`, which must not replace the method's own error.
 */
export function logOptionFailure(
  option: string,
  decoratorName: string,
  call: Call,
  thrown: unknown,
): undefined {
  const message = `The ${option} of ${decoratorName} on ${fullNameOf(call)} failed with ${describeThrown(thrown)}`;
  return void new LogWriter('Advisor').report('error', message, thrown);
}
