import { describeThrown } from '../errors/thrown.js';
import { LogWriter } from '../logging/log-writer.js';
import { wasLogged } from '../logging/logged-errors.js';
import { getOrAdd, parentOf } from '../reflect/objects.js';

/** The promises that have been given to a caller, who has not handled them yet. */
const unhandled = new WeakSet<object>();
/** By the prototype that each stands before. A watching prototype is its own entry. */
const watchingPrototypes = new WeakMap<object, object>();

/**
 * A method that is not `async` may have handled its promise already, as a job queue does, and nothing can tell.
 * So a rejection that the caller ignores must not end the process, and is logged instead.
 * @param given what the caller gets
 * @param outcome settles as `given` does, and may be the same promise
 */
export function logIfIgnored(given: object, outcome: Promise<unknown>, fullName: () => string): void {
  outcome.catch((error: unknown) => {
    if (!unhandled.has(given)) return;
    // As Node does, this leaves the caller the rest of the turn.
    process.nextTick(() => {
      if (!unhandled.delete(given) || wasLogged(error)) return;
      const message = `${fullName()} failed with ${describeThrown(error)}, and its caller ignored the promise.`;
      new LogWriter('Advisor').report('error', message, error);
    });
  });
  unhandled.add(given);
  watchForHandling(given);
}

/** For a prototype that notices by itself when its promise is handled. It calls `noteHandled`. */
export function addWatchingPrototype(prototype: object): void {
  watchingPrototypes.set(prototype, prototype);
}

/** The prototype that a promise has when it is not being watched. */
export function prototypeBehindWatcher(promise: object): object | null {
  const prototype = parentOf(promise);
  return prototype && watchingPrototypes.get(prototype) === prototype ? parentOf(prototype) : prototype;
}

export function noteHandled(promise: object): void {
  unhandled.delete(promise);
}

/**
 * Every way of handling a promise, `await` included, reads its `constructor`. Until then the promise has a prototype
 * that notices. An own property would do too, but would make V8 give up its fast path for all promises.
 */
function watchForHandling(promise: object): void {
  const prototype = parentOf(promise)!;
  const watching: object = getOrAdd(watchingPrototypes, prototype, () => {
    function get(this: object): unknown {
      noteHandled(this);
      if (parentOf(this) === watching) Reflect.setPrototypeOf(this, prototype);
      return prototype.constructor;
    }
    const made = Object.create(prototype, { constructor: { get } }) as object;
    addWatchingPrototype(made);
    return made;
  });
  Reflect.setPrototypeOf(promise, watching);
}
