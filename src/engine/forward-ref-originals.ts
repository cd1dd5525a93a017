import { dataProperty, getOrAdd, isObject, parentOf } from '../reflect/objects.js';

interface InjectedCopy {
  readonly instance: object;
  readonly fields: readonly (readonly [string, unknown])[];
}

const byInstance = new WeakMap<object, InjectedCopy>();
const byPrototype = new WeakMap<object, WeakRef<InjectedCopy>[]>();

/**
 * For a provider that uses `forwardRef`, Nest constructs one object and copies its fields onto another, which it
 * injects. Closures made in the constructor still call the original. This notes the copy's fields, to recognise the
 * original by.
 */
export function noteCopiedInstance(instance: object): void {
  const prototype = parentOf(instance)!;
  const fields = Object.entries(instance).filter(([, value]) => isObject(value));
  if (fields.length === 0) return;
  const copy = getOrAdd(byInstance, instance, () => ({ instance, fields }));
  const others = (byPrototype.get(prototype) ?? []).filter((other) => other.deref());
  byPrototype.set(prototype, [...others, new WeakRef(copy)]);
}

/** The injected copy of `original`, if Nest has made one: the noted instance whose fields refer to the same objects. */
export function instanceCopiedFrom(original: object): object | undefined {
  return byPrototype
    .get(parentOf(original) ?? original)
    ?.map((copy) => copy.deref())
    .find((copy) => copy?.fields.every(([key, value]) => dataProperty(original, key) === value))?.instance;
}
