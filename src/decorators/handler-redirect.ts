import type { Wrapper } from '../engine/wrapper.js';
import { dataProperty, isObject, type Key, type Method } from '../reflect/objects.js';
import { wrapperOf } from './wrapper-registry.js';

/** How many wrappers redirect each handler. */
const redirects = new WeakMap<Method, number>();

/** Whether Nest may call the method as a route, a message handler or a cron job. All of those carry metadata. */
export function isHandler(method: Method): boolean {
  return Reflect.getOwnMetadataKeys(method).length > 0;
}

/**
 * Nest keeps a handler's function from before any `onModuleInit`, and runs it with `apply` or `call`. Shadowing those
 * two on the function sends such calls through a wrapper that is installed later.
 */
export function redirectHandler({ method, location: { key } }: Wrapper): void {
  if (!isHandler(method)) return;
  redirects.set(method, (redirects.get(method) ?? 0) + 1);
  const shadows = {
    apply(this: Method, receiver: unknown, args: unknown[] = []): unknown {
      return Reflect.apply(currentEntry(this, receiver, key), receiver, args);
    },
    call(this: Method, receiver: unknown, ...args: unknown[]): unknown {
      return Reflect.apply(currentEntry(this, receiver, key), receiver, args);
    },
  };
  for (const [name, value] of Object.entries(shadows)) {
    Reflect.defineProperty(method, name, { value, configurable: true, writable: true });
  }
}

export function stopRedirecting({ method }: Wrapper): void {
  const count = redirects.get(method);
  if (!count) return;
  redirects.set(method, count - 1);
  if (count === 1) for (const name of ['apply', 'call']) Reflect.deleteProperty(method, name);
}

function currentEntry(method: Method, receiver: unknown, key: Key): Method {
  const wrapper = isObject(receiver) ? wrapperOf(dataProperty(receiver, key), key) : undefined;
  return wrapper?.method === method ? wrapper.entry : method;
}
