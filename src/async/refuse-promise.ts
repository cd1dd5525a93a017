import { types } from 'node:util';
import { AdviceUsageError } from '../errors/advisor.error.js';

/**
 * For what a user's function gave where nothing can wait. If that is a promise, its rejection is ignored: the caller reports
 * the mistake, and the process must not end for it as well. A lazy query is left unstarted.
 * @returns whether it is a promise
 */
export function dropIfPromise(value: unknown): boolean {
  if (typeof value !== 'object' || !types.isPromise(value)) return false;
  value.catch(() => undefined);
  return true;
}

/**
 * Passes on what a function among the options returned, unless that is a promise.
 * @param option names the function in the error
 */
export function refusePromise<Value>(value: Value, option: string): Value {
  if (!dropIfPromise(value)) return value;
  throw new AdviceUsageError(`${option} gave a promise. Make its function synchronous.`);
}
