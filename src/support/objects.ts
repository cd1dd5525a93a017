/** Any function, seen from code that only passes calls on. */
export type Method = (this: unknown, ...args: unknown[]) => unknown;

/** A class, abstract ones included. */
export type Class<Instance = object> = abstract new (...args: never[]) => Instance;

/** What a provider is registered under. */
export type Token = string | symbol | Class<unknown>;

export type Key = string | symbol;

export function isObject(value: unknown): value is object {
  return (typeof value === 'object' && value !== null) || typeof value === 'function';
}

/** Also true for an object literal from another realm. */
export function isPlainObject(value: unknown): value is Record<string, unknown> {
  if (typeof value !== 'object' || value === null) return false;
  const prototype = parentOf(value);
  return prototype === null || parentOf(prototype) === null;
}

export function parentOf(object: object): object | null {
  return Reflect.getPrototypeOf(object);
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
  for (let link: object | null = object; link; link = parentOf(link)) {
    const own = table.get(link);
    if (own) entries.unshift(...own);
  }
  return entries;
}

export function isOrInherits(value: unknown, ancestor: object): boolean {
  return value === ancestor || Object.prototype.isPrototypeOf.call(ancestor, value as object);
}

/** Reads an own or inherited property without running a getter. */
export function dataProperty(object: object, key: Key): unknown {
  for (let next: object | null = object; next; next = parentOf(next)) {
    const descriptor = Reflect.getOwnPropertyDescriptor(next, key);
    if (descriptor) return descriptor.value;
  }
  return undefined;
}

/** Whether the object is a class's prototype, as opposed to an instance or a class. */
export function isPrototype(object: object): boolean {
  return typeof object !== 'function' && Object.hasOwn(object, 'constructor');
}

/** A class or a prototype, as opposed to a single object. */
export function isClassSide(holder: object): boolean {
  return typeof holder === 'function' || isPrototype(holder);
}

export function prototypeOf(type: Class): object {
  return type.prototype as object;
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

export function sourceOf(fn: object): string {
  return Function.prototype.toString.call(fn);
}

/** True for `Map`, `Date` and the other classes of the language, which the whole process shares. */
export function isNative(type: object): boolean {
  return sourceOf(type).endsWith('{ [native code] }');
}

export function isAsyncFunction(fn: unknown): boolean {
  return typeof fn === 'function' && dataProperty(fn, Symbol.toStringTag) === 'AsyncFunction';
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
