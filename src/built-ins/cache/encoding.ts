import { types } from 'node:util';
import { classNameOf, isPlainObject, parentOf } from '../../reflect/objects.js';

/** Strings, booleans, `null` and finite numbers stand for themselves. All else is a list that starts with a tag. */
export type Encoded = string | number | boolean | null | Encoded[];

/** The value holds something that would not come back as it was. The message says what, never the contents. */
export class NotEncodable extends Error {}

const MAX_DEPTH = 100;

export function standsForItself(value: unknown): value is string | number | boolean | null {
  if (typeof value === 'number') return Number.isFinite(value) && !Object.is(value, -0);
  return typeof value === 'string' || typeof value === 'boolean' || value === null;
}

/** Gives plain data a JSON form that no two different values share. Keys and results treat instances differently. */
export abstract class Encoder {
  private readonly ancestors: object[] = [];

  protected abstract encodeInstance(instance: object): Encoded;

  encode(value: unknown): Encoded {
    if (standsForItself(value)) return value;
    switch (typeof value) {
      case 'undefined':
        return ['undefined'];
      case 'bigint':
        return ['bigint', String(value)];
      case 'number':
        return ['number', Object.is(value, -0) ? '-0' : String(value)];
      case 'object':
        if (types.isProxy(value)) throw new NotEncodable('a Proxy');
        if (this.ancestors.includes(value)) throw new NotEncodable('a cycle');
        if (this.ancestors.length === MAX_DEPTH) {
          throw new NotEncodable(`more than ${MAX_DEPTH} levels of nesting`);
        }
        this.ancestors.push(value);
        try {
          return this.encodeObject(value);
        } finally {
          this.ancestors.pop();
        }
      default:
        throw new NotEncodable(`a ${typeof value}`);
    }
  }

  /** Each key, followed by its value. */
  protected encodeFields(holder: object, mayBeHidden = false): Encoded[] {
    return Reflect.ownKeys(holder).flatMap((key) => {
      const descriptor = Reflect.getOwnPropertyDescriptor(holder, key)!;
      if (!(descriptor.enumerable || mayBeHidden) || !('value' in descriptor)) {
        throw new NotEncodable('a getter or a hidden property');
      }
      return [typeof key === 'symbol' ? this.encode(key) : key, this.encode(descriptor.value)];
    });
  }

  private encodeObject(value: object): Encoded {
    const name = classNameOf(value);
    const all = (items: Iterable<unknown>): Encoded => [
      name,
      ...Array.from(items, (item) => this.encode(item)),
    ];
    if ((name === 'Buffer' || name === 'Uint8Array') && types.isUint8Array(value)) {
      return all([Buffer.from(value.buffer, value.byteOffset, value.length).toString('base64')]);
    }
    if (name === 'Array' && Array.isArray(value)) {
      if (Reflect.ownKeys(value).length === value.length + 1) return all(value);
      throw new NotEncodable('an array with holes or extra properties');
    }
    if (name === 'Object' && isLiteral(value)) {
      return [parentOf(value) ? name : 'Dictionary', ...this.encodeFields(value)];
    }
    if (Reflect.ownKeys(value).length === 0) {
      if (name === 'Date' && types.isDate(value)) return all([value.getTime()]);
      if (name === 'Set' && types.isSet(value)) return all(value);
      if (name === 'Map' && types.isMap(value)) return all([...value].flat());
    }
    return this.encodeInstance(value);
  }
}

/** `Object.create(dictionary)` looks like a literal, but inherits fields. Fastify's query inherits from an empty one. */
function isLiteral(value: object): boolean {
  if (!isPlainObject(value)) return false;
  const parent = parentOf(value);
  return parent === null || Object.hasOwn(parent, 'isPrototypeOf') || Reflect.ownKeys(parent).length === 0;
}

export function inPairs<Item>(flat: readonly Item[]): [string, Item][] {
  return Array.from({ length: flat.length / 2 }, (_, index) => [
    flat[2 * index] as string,
    flat[2 * index + 1]!,
  ]);
}
