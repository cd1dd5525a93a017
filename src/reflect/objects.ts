import { types } from 'node:util';
import { compiledDownTag } from './guesses/compiled-down.js';

/** Any function, seen from code that only passes calls on. */
export type Method = (this: unknown, ...args: unknown[]) => unknown;

/** A class, abstract ones included. */
export type Class<Instance = object> = abstract new (...args: never[]) => Instance;

/** What a provider is registered under. */
export type Token = string | symbol | Class<unknown>;

/** The name of a method or a property. */
export type Key = string | symbol;

/** A shared empty list, which spares making one for each of an app's classes. */
export const NONE: readonly never[] = [];

export function isObject(value: unknown): value is object {
  return (typeof value === 'object' && value !== null) || typeof value === 'function';
}

/** Also true for an object literal from another realm. */
export function isPlainObject(value: unknown): value is Record<string, unknown> {
  if (typeof value !== 'object' || value === null) return false;
  const prototype = parentOf(value);
  return prototype === null || parentOf(prototype) === null;
}

/** The object's prototype, also where it is a Proxy that passes for an object literal, as Prisma's client does. */
export function parentOf(object: object): object | null {
  const parent = Reflect.getPrototypeOf(object);
  const mayHideClass = parent !== null && Reflect.getPrototypeOf(parent) === null && types.isProxy(object);
  return mayHideClass ? (prototypeByConstructor(object) ?? parent) : parent;
}

function prototypeByConstructor(proxy: object): object | undefined {
  try {
    const type: unknown = proxy.constructor;
    const prototype: unknown = typeof type === 'function' ? type.prototype : undefined;
    // A proxy that answers every read with another proxy would make the lineage endless.
    if (!isObject(prototype) || types.isProxy(prototype)) return undefined;
    return Object.prototype.isPrototypeOf.call(proxy, prototype) ? undefined : prototype;
  } catch {
    // A proxy that refuses to be read has no class to show.
    return undefined;
  }
}

/** An own property's descriptor, except where a Proxy lists the key without a value and serves it from elsewhere. */
export function ownProperty(object: object, key: Key): PropertyDescriptor | undefined {
  const descriptor = Reflect.getOwnPropertyDescriptor(object, key);
  const isEmpty = descriptor && 'value' in descriptor && descriptor.value === undefined;
  return isEmpty && types.isProxy(object) ? undefined : descriptor;
}

/** The object and its prototypes, nearest first, without `Object.prototype` and `Function.prototype`. */
export function lineageOf(object: object): object[] {
  const lineage = [object];
  for (let next = parentOf(object); next && !isRootPrototype(next); next = parentOf(next)) lineage.push(next);
  return lineage;
}

function isRootPrototype(object: object): boolean {
  if (typeof object === 'function') return !Object.hasOwn(object, 'prototype');
  return parentOf(object) === null && Object.hasOwn(object, 'isPrototypeOf');
}

/** What a table lists for an object and its prototypes, the most distant first. */
export function inheritedEntries<Entry>(table: WeakMap<object, Entry[]>, object: object): Entry[] {
  const entries: Entry[] = [];
  for (let ancestor: object | null = object; ancestor; ancestor = parentOf(ancestor)) {
    const own = table.get(ancestor);
    if (own) entries.unshift(...own);
  }
  return entries;
}

export function isOrInherits(value: unknown, ancestor: object): boolean {
  if (value === ancestor || Object.prototype.isPrototypeOf.call(ancestor, value as object)) return true;
  return types.isProxy(value) && lineageOf(value as object).includes(ancestor);
}

/** Reads an own or inherited property without running a getter. */
export function dataProperty(object: object, key: Key): unknown {
  for (let next: object | null = object; next; next = parentOf(next)) {
    const descriptor = ownProperty(next, key);
    if (descriptor) return descriptor.value;
  }
  return undefined;
}

/** Whether the object is a class's prototype, as opposed to an instance or a class. */
export function isPrototype(object: object): boolean {
  return typeof object !== 'function' && ownProperty(object, 'constructor') !== undefined;
}

/** A class or a prototype, as opposed to a single object. */
export function isClassSide(holder: object): boolean {
  return typeof holder === 'function' || isPrototype(holder);
}

/** Not `type.prototype`: V8 would build a cache for that read on each of thousands of classes. */
export function prototypeOf(type: Class): object {
  return Reflect.get(type, 'prototype') as object;
}

/** The class of an instance or a prototype, or the class itself. */
export function classOf(subject: object): Class {
  const type = typeof subject === 'function' ? subject : dataProperty(subject, 'constructor');
  return (typeof type === 'function' ? type : Object) as Class;
}

export function classNameOf(subject: object): string {
  const name = dataProperty(classOf(subject), 'name');
  return typeof name === 'string' && name !== '' ? name : '(anonymous)';
}

/** A cache, since the hooks of an advice are examined for each of its uses and for each request's chain. */
const tags = new WeakMap<object, { readonly tag: unknown }>();

/**
 * `'AsyncFunction'`, `'GeneratorFunction'` or `'AsyncGeneratorFunction'`, whatever target it was compiled for. Nothing
 * for a plain function.
 */
export function functionTagOf(fn: object): unknown {
  return getOrAdd(tags, fn, () => ({
    tag: dataProperty(fn, Symbol.toStringTag) ?? compiledDownTag(fn),
  })).tag;
}

export function isAsyncFunction(fn: unknown): boolean {
  return typeof fn === 'function' && functionTagOf(fn) === 'AsyncFunction';
}

/** Whether the prototype itself defines all the keys. That recognises a class even after a minifier has renamed it. */
export function definesAll(prototype: unknown, keys: readonly Key[]): boolean {
  return isObject(prototype) && keys.every((key) => Object.hasOwn(prototype, key));
}

interface Table<K, V> {
  get(key: K): V | undefined;
  set(key: K, value: V): unknown;
}

export function getOrAdd<K, V>(table: Table<K, V>, key: K, create: () => NoInfer<V>): V {
  let value = table.get(key);
  if (value === undefined) table.set(key, (value = create()));
  return value;
}
