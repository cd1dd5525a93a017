import { types } from 'node:util';
import { AdviceUsageError } from '../../core.js';

/** For what a function gave that nothing waits for. @param what the function, as the user knows it */
export function refusePromise<Value>(value: Value, what: string): Value {
  if (typeof value !== 'object' || !types.isPromise(value)) return value;
  // The function is reported as a whole. Left alone, its rejection would end the process.
  value.catch(() => undefined);
  throw new AdviceUsageError(`${what} gave a promise. Make its function synchronous.`);
}
