import type { Call } from './advice.js';
import { describeThrown } from '../errors/thrown.js';
import { LogWriter } from '../logging/log-writer.js';
import { fullNameOf } from './method-checks.js';

/** For a function among the options that fails while the method's own error is on its way, and must not replace it. */
export function logOptionFailure(option: string, advisor: string, call: Call, thrown: unknown): undefined {
  const message = `The ${option} of ${advisor} on ${fullNameOf(call)} failed with ${describeThrown(thrown)}`;
  return void new LogWriter('Advisor').report('error', message, thrown);
}
