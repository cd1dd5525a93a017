import { types } from 'node:util';
import { warnOnce } from '../logging/say-once.js';
import { CONTROLLER_MARK } from '../nest/class-marks.js';
import { dataProperty, isObject, parentOf } from '../reflect/objects.js';
import type { AdvisedMethod, Step } from './layer.js';
import { fullNameOf } from '../options/method-checks.js';

/**
 * Warns if a controller's method only gives the function that does its work, as a ts-rest route does.
 * Any other class gets its step back as it is.
 */
export function warnOfReturnedHandlers(callMethod: Step, method: AdvisedMethod | undefined): Step {
  if (!method?.metadata(CONTROLLER_MARK)) return callMethod;
  const check = (result: unknown): unknown => {
    if (!isHandlers(result)) return result;
    warnOnce(
      method.identity,
      `${fullNameOf(method)} returns a function, as a ts-rest route does. Its advice ends before that function runs, ` +
        'and so misses the work and its errors. Put the advice on the service that the function calls.',
    );
    return result;
  };
  return (receiver, args) => {
    const result = callMethod(receiver, args);
    // Only an async method's promise can be replaced unnoticed.
    return method.isAsync && result instanceof Promise ? result.then(check) : check(result);
  };
}

/** A function, or a plain object of nothing but functions, which ts-rest takes for a whole contract. */
function isHandlers(result: unknown): boolean {
  if (typeof result === 'function') return true;
  if (!isObject(result) || types.isProxy(result) || parentOf(result) !== Object.prototype) return false;
  // These make the object a result of its own kind: a lazy query, an iterator, or a value with its own JSON.
  if (['then', 'next', 'toJSON'].some((key) => key in result)) return false;
  const keys = Object.keys(result);
  return keys.length > 0 && keys.every((key) => typeof dataProperty(result, key) === 'function');
}
