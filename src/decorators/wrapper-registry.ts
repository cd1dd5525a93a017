import type { MethodLocation } from '../engine/signature.js';
import { Wrapper, wrapperOf } from '../engine/wrapper.js';
import { getOrAdd, lineageOf, NONE, type Key, type Method } from '../reflect/objects.js';

export { wrapperOf };

const byHolder = new WeakMap<object, Wrapper[]>();
/** Lets the scan of an app's classes skip properties that cannot be a wrapper. */
const keysWithWrappers = new Set<Key>();
let hasStaticWrappers = false;

export function createWrapper(location: MethodLocation, method: Method, definer?: object): Wrapper {
  const wrapper = new Wrapper(location, method, definer);
  keysWithWrappers.add(location.key);
  hasStaticWrappers ||= typeof location.holder === 'function';
  getOrAdd(byHolder, location.holder, () => []).unshift(wrapper);
  return wrapper;
}

/** The wrappers made for this very object, outermost first, even those that another decorator has wrapped. */
export function wrappersMadeFor(holder: object): readonly Wrapper[] {
  return byHolder.get(holder) ?? NONE;
}

/** The wrappers made for this very object, and those that were copied onto it from a mixin. */
export function wrappersOn(holder: object): readonly Wrapper[] {
  let wrappers = wrappersMadeFor(holder);
  for (const key of Reflect.ownKeys(holder)) {
    if (!keysWithWrappers.has(key)) continue;
    const { value, get, set } = Reflect.getOwnPropertyDescriptor(holder, key) as Record<string, unknown>;
    const found = value === undefined ? [wrapperOf(get, key), wrapperOf(set, key)] : [wrapperOf(value, key)];
    for (const wrapper of found) {
      if (wrapper && !wrappers.includes(wrapper)) wrappers = [...wrappers, wrapper];
    }
  }
  return wrappers;
}

/** Every wrapper that a call on such an object can pass, through `super` included. */
export function wrappersAlong(holder: object): readonly Wrapper[] {
  if (typeof holder === 'function' && !hasStaticWrappers) return NONE;
  const lineage = lineageOf(holder);
  return lineage.length === 1 ? wrappersOn(holder) : lineage.flatMap(wrappersOn);
}
