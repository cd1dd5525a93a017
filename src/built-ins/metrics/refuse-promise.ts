import { types } from 'node:util';
import { AdviceUsageError } from '../../core.js';

/**
 * Passes on what a function among the options returned, unless that is a promise: telemetry never waits.
 * @param option names the function in the error
 */
export function refusePromise<Value>(value: Value, option: string): Value {
  if (typeof value !== 'object' || !types.isPromise(value)) return value;
  // The error below is reported in place of a rejection, which would end the process if left unhandled.
  value.catch(() => undefined);
  throw new AdviceUsageError(`${option} gave a promise. Make its function synchronous.`);
}
