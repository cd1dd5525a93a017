import { types } from 'node:util';
import { describeThrown } from '../errors/thrown.js';
import { LogWriter } from '../logging/log-writer.js';
import { wasLogged } from '../logging/logged-errors.js';
import { getOrAdd, parentOf } from '../reflect/objects.js';
import { withExtrasOf } from './observables.js';
import type { ExitClass } from '../engine/exit.js';
import type { Invocation } from '../engine/invocation.js';

/**
 * Runs the after-hooks for the promise of a method that is not `async`. The method may have handled it already, and
 * nothing can tell. So a rejection that the caller ignores must not end the process, and is logged instead.
 * @param onlyWatches whether the caller can be given the very same promise
 */
export function followPromise(
  result: PromiseLike<unknown>,
  call: Invocation,
  Exit: ExitClass,
  onlyWatches: boolean,
): unknown {
  const promise = types.isPromise(result) ? result : Promise.resolve(result);
  const ended = Exit.after(promise, call);
  const isSame = promise === result;
  const given =
    isSame && onlyWatches && Object.isExtensible(promise)
      ? promise
      : isSame
        ? withExtrasOf(promise, ended)
        : ended;
  ended.catch((error: unknown) => logIfIgnored(given, error, call));
  markUnhandled(given);
  return given;
}

const markers = new WeakMap<object, object>();

/**
 * Every way of handling a promise, `await` included, reads its `constructor`. Until then the promise has a prototype
 * that notices. An own property would do too, but would make V8 give up its fast path for all promises.
 */
function markUnhandled(promise: object): void {
  const prototype = parentOf(promise)!;
  const marker: object = getOrAdd(markers, prototype, () => {
    function get(this: object): unknown {
      if (parentOf(this) === marker) Reflect.setPrototypeOf(this, prototype);
      return prototype.constructor;
    }
    const made = Object.create(prototype, { constructor: { get } }) as object;
    markers.set(made, made);
    return made;
  });
  Reflect.setPrototypeOf(promise, marker);
}

function isUnhandled(promise: object): boolean {
  const prototype = parentOf(promise)!;
  return markers.get(prototype) === prototype;
}

function logIfIgnored(given: object, error: unknown, { className, methodName }: Invocation): void {
  if (!isUnhandled(given)) return;
  // As Node does, this leaves the caller the rest of the turn.
  process.nextTick(() => {
    if (!isUnhandled(given) || wasLogged(error)) return;
    // Other advice on the method need not say it again.
    void given.constructor;
    const message = `${className}#${methodName} failed with ${describeThrown(error)}, and its caller ignored the promise.`;
    new LogWriter('Advisor').report('error', message, error);
  });
}
