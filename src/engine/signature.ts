import 'reflect-metadata';
import {
  dataProperty,
  definesAll,
  functionTagOf,
  isAsyncFunction,
  parentOf,
  type Key,
  type Method,
} from '../reflect/objects.js';
import type { Returns } from './advice.js';

/** Where a method sits: on which object, under which key, and in which field of the property's descriptor. */
export interface MethodLocation {
  readonly holder: object;
  readonly key: Key;
  readonly field: 'value' | 'get' | 'set';
}

/** Gives `replacement` the method's name, length, own properties, reflect metadata and `async`-ness. */
export function imitate(method: Method, replacement: Method): Method {
  for (const key of Reflect.ownKeys(method)) {
    if (key === 'arguments' || key === 'caller') continue;
    Reflect.defineProperty(replacement, key, Reflect.getOwnPropertyDescriptor(method, key)!);
  }
  Reflect.setPrototypeOf(replacement, parentOf(method));
  // A method that was compiled for an old target shows only in its source that it is `async`, so the tag is set here.
  const tag = functionTagOf(method);
  if (tag !== dataProperty(replacement, Symbol.toStringTag)) {
    Reflect.defineProperty(replacement, Symbol.toStringTag, { value: tag, configurable: true });
  }
  for (const key of Reflect.getOwnMetadataKeys(method) as unknown[]) {
    Reflect.defineMetadata(key, Reflect.getOwnMetadata(key, method), replacement);
  }
  return replacement;
}

/** What is known of the method's result before it runs, from `async` or from TypeScript's type metadata. */
export function declaredReturns(method: Method, { holder, key, field }: MethodLocation): Returns {
  if (isAsyncFunction(method)) return 'promise';
  // SWC declares an async generator as returning a Promise.
  const isGenerator = functionTagOf(method) !== undefined;
  if (isGenerator || field === 'set') return 'unknown';
  const type: unknown = Reflect.getOwnMetadata(
    field === 'get' ? 'design:type' : 'design:returntype',
    holder,
    key,
  );
  if (typeof type !== 'function') return 'unknown';
  // Not by identity, because the class may come from another realm or another copy of rxjs.
  if (type.name === 'Promise' || isThenableClass(type.prototype)) return 'promise';
  const isObservable =
    type.name === 'Observable' || definesAll(type.prototype, ['subscribe', 'pipe', 'lift']);
  return isObservable ? 'observable' : 'unknown';
}

/** A subclass of Promise, as openai's, or neverthrow's `ResultAsync`. Any other class with a `then` may be a query builder. */
function isThenableClass(prototype: unknown): boolean {
  return prototype instanceof Promise || definesAll(prototype, ['then', 'andThen']);
}
