import { inspect } from 'node:util';
import { dataProperty, isObject, type Key } from '../../reflect/objects.js';
import { Placeholder } from './copy.js';
import { traitsOf, type ClassTraits } from './object-kinds.js';

/** The first items of one list or object, as they were when it was read. */
export interface Snapshot {
  readonly object: object;
  readonly traits: ClassTraits;
  /** Missing for a list. */
  readonly keys: readonly Key[] | undefined;
  readonly items: readonly unknown[];
  /** How many items the object has in all. */
  readonly size: number;
}

/** What is in a list, an object or a collection, to be read item by item. */
interface Contents {
  /** Missing for a list. */
  readonly keys: readonly Key[] | undefined;
  /** Has the items under their keys, or by position if it is an array. */
  readonly source: object;
  readonly size: number;
}

const GETTER = new Placeholder('[Getter]');
const lookUpGetter = Reflect.get(Object.prototype, '__lookupGetter__') as (key: PropertyKey) => unknown;
const ERROR_FIELDS = ['message', 'cause', 'errors'];
const EMITTER_FIELDS = ['_events', '_eventsCount', '_maxListeners'];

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

function contentsOf(value: object, { kind, name, isEmitter }: ClassTraits, maxItems: number): Contents {
  switch (kind) {
    case 'list':
      return { keys: undefined, source: value, size: (value as unknown[]).length };
    case 'set': {
      const source = firstOf(Set.prototype.values.call(value), maxItems);
      return { keys: undefined, source, size: Reflect.get(Set.prototype, 'size', value) };
    }
    case 'map':
      return pairs(
        firstOf(Map.prototype.entries.call(value), maxItems),
        Reflect.get(Map.prototype, 'size', value),
      );
    case 'entries': {
      const entries = firstOf(value as Iterable<[unknown, unknown]>, maxItems + 1);
      return pairs(entries, entries.length);
    }
    case 'error':
      return fields(value, [
        ...new Set([...ERROR_FIELDS.filter((key) => Object.hasOwn(value, key)), ...Object.keys(value)]),
      ]);
    default:
      return fields(value, name.text === 'Object' ? keysOfLiteral(value) : keysOfInstance(value, isEmitter));
  }
}

/** The item at a position, with `[Getter]` for a getter that is not safe to run. */
function itemAt({ keys, source }: Contents, index: number): unknown {
  // For an array's index, this is three times as fast as a descriptor.
  if (Array.isArray(source)) return lookUpGetter.call(source, index) === undefined ? source[index] : GETTER;
  const descriptor = Reflect.getOwnPropertyDescriptor(source, keys![index]!);
  return descriptor?.get === undefined ? descriptor?.value : valueBehindGetter(source, keys![index]!);
}

/** A getter may load a relation or change the object, so only a value that can be had safely is shown. */
function valueBehindGetter(source: object, key: Key): unknown {
  if (key === 'message' && traitsOf(source).kind === 'error') return errorField(source, key);
  // MikroORM turns an entity's fields into getters, and keeps their values here.
  const helper = dataProperty(source, '__helper');
  const data = isObject(helper) ? dataProperty(helper, '__data') : undefined;
  return isObject(data) ? dataProperty(data, key) : GETTER;
}

/** An error's name or message, even from a getter: whatever prints an error runs those. Zod's message is a getter. */
export function errorField(error: object, key: 'name' | 'message'): unknown {
  try {
    return Reflect.get(error, key);
  } catch {
    return undefined;
  }
}

function fields(source: object, keys: readonly Key[]): Contents {
  return { keys, source, size: keys.length };
}

/** A query's operators may be symbols, as in `{ [Op.gt]: 5 }`. Prisma adds `inspect.custom` to its rows. */
function keysOfLiteral(value: object): Key[] {
  const keys: Key[] = Object.keys(value);
  for (const symbol of Object.getOwnPropertySymbols(value)) {
    if (symbol !== inspect.custom && Object.prototype.propertyIsEnumerable.call(value, symbol)) {
      keys.push(symbol);
    }
  }
  return keys;
}

function keysOfInstance(value: object, isEmitter: boolean): Key[] {
  const keys = Object.keys(value);
  return isEmitter ? keys.filter((key) => !EMITTER_FIELDS.includes(key)) : keys;
}

/** Keys that are objects have no spelling, so such a Map is shown as a list of its pairs. */
function pairs(entries: readonly (readonly [unknown, unknown])[], size: number): Contents {
  if (entries.some(([key]) => isObject(key))) return { keys: undefined, source: entries, size };
  return { keys: entries.map(([key]) => String(key)), source: entries.map(([, item]) => item), size };
}

function firstOf<Item>(items: Iterable<Item>, count: number): Item[] {
  const first: Item[] = [];
  for (const item of items) if (first.push(item) === count) break;
  return first;
}
