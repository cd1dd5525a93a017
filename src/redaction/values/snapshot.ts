import { contentsOf, itemAt, type Contents } from './contents.js';
import { traitsOf, type ClassTraits } from './object-kinds.js';

/** The first items of one list or object, as they were when it was read. */
export interface Snapshot {
  readonly object: object;
  readonly traits: ClassTraits;
  /** Missing for a list. */
  readonly keys: Contents['keys'];
  readonly items: readonly unknown[];
  /** How many items the object has in all. */
  readonly size: number;
}

export function snapshotOf(object: object, traits: ClassTraits, maxItems: number): Snapshot {
  const contents = contentsOf(object, traits, maxItems);
  const { keys, size } = contents;
  const items = new Array<unknown>(Math.min(size, maxItems));
  for (let index = 0; index < items.length; index++) items[index] = itemAt(contents, index);
  return { object, traits, keys, items, size };
}

/** Whether the object still has the same class, keys and items. It does not look inside the items. */
export function isUnchanged({ object, traits, keys, items, size }: Snapshot, maxItems: number): boolean {
  try {
    if (traitsOf(object) !== traits) return false;
    const now = contentsOf(object, traits, maxItems);
    if (now.size !== size) return false;
    for (let index = 0; index < items.length; index++) {
      if (now.keys?.[index] !== keys?.[index] || !Object.is(itemAt(now, index), items[index])) return false;
    }
    return true;
  } catch {
    // The object could be read before, so it has changed.
    return false;
  }
}
