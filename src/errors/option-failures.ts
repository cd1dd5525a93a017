import type { Call } from '../engine/advice.js';
import { logFailureOf } from './log-failure.js';
import { fullNameOf } from '../options/method-checks.js';

/**
 * Logs the failure of a function in an advice's options, such as `when`, which must not replace the method's own error.
 */
export function logOptionFailure(
  option: string,
  decoratorName: string,
  call: Call,
  thrown: unknown,
): undefined {
  logFailureOf(`The ${option} of ${decoratorName} on ${fullNameOf(call)}`, thrown);
}
