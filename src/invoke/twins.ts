import { dataProperty, getOrAdd, isObject, parentOf } from '../support/objects.js';

interface Likeness {
  readonly instance: object;
  readonly fields: readonly (readonly [string, unknown])[];
}

const likenesses = new WeakMap<object, Likeness>();
const byPrototype = new WeakMap<object, WeakRef<Likeness>[]>();

/**
 * For a provider that uses `forwardRef`, Nest constructs one object and copies its fields onto another, which it
 * hands out. Closures made in the constructor still call the first: its twin, known by holding the same objects.
 */
export function expectTwinOf(instance: object): void {
  const prototype = parentOf(instance)!;
  const fields = Object.entries(instance).filter(([, value]) => isObject(value));
  if (fields.length === 0) return;
  const likeness = getOrAdd(likenesses, instance, () => ({ instance, fields }));
  const others = (byPrototype.get(prototype) ?? []).filter((other) => other.deref());
  byPrototype.set(prototype, [...others, new WeakRef(likeness)]);
}

export function instanceWithTwin(subject: object): object | undefined {
  const prototype = parentOf(subject);
  return byPrototype
    .get(prototype ?? subject)
    ?.map((likeness) => likeness.deref())
    .find((likeness) => likeness?.fields.every(([key, value]) => dataProperty(subject, key) === value))
    ?.instance;
}
