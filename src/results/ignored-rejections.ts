import { logFailure } from '../errors/log-failure.js';
import { describeThrown } from '../errors/thrown.js';
import { wasLogged } from '../logging/logged-errors.js';
import { getOrAdd, parentOf } from '../reflect/objects.js';

/** The promises that have been given to a caller, who has not handled them yet. */
const unhandled = new WeakSet<object>();
/**
 * Maps a promise's real prototype to the watching prototype that `watchForHandling` puts in front of it. A watching
 * prototype maps to itself, and is recognised by that.
 */
const watchingPrototypes = new WeakMap<object, object>();

/**
 * A method that is not `async` may have handled its promise already, as a job queue does, and nothing can tell.
 * So a rejection that the caller ignores must not end the process, and is logged instead.
 * @param forCaller what the caller gets
 * @param outcome settles as `forCaller` does, and may be the same promise
 */
export function logIfIgnored(forCaller: object, outcome: Promise<unknown>, fullName: () => string): void {
  outcome.catch((error: unknown) => {
    if (!unhandled.has(forCaller)) return;
    // Like Node, let the caller attach a handler until the microtasks have run.
    process.nextTick(() => {
      if (!unhandled.delete(forCaller) || wasLogged(error)) return;
      const message = `${fullName()} failed with ${describeThrown(error)}, and its caller ignored the promise.`;
      logFailure(message, error);
    });
  });
  unhandled.add(forCaller);
  watchForHandling(forCaller);
}

/** Registers a prototype that calls `noteHandled` by itself, so that `watchForHandling` adds none in front of it. */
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
