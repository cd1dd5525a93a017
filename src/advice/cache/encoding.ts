import { types } from 'node:util';
import { classNameOf, isPlainObject, parentOf } from '../../support/objects.js';

/** Strings, booleans, `null` and finite numbers stand for themselves. All else is a list that starts with a tag. */
export type Encoded = string | number | boolean | null | Encoded[];

/** The value holds something that would not come back as it was. The message says what, never the contents. */
export class NotEncodable extends Error {}

const MAX_DEPTH = 100;

/** A JSON form that no two different values share, and from which `decode` makes an equal value of the same type. */
export function encode(value: unknown, ancestors: readonly object[] = []): Encoded {
  switch (typeof value) {
    case 'string':
    case 'boolean':
      return value;
    case 'undefined':
      return ['undefined'];
    case 'bigint':
      return ['bigint', String(value)];
    case 'number':
      if (Object.is(value, -0)) return ['number', '-0'];
      return Number.isFinite(value) ? value : ['number', String(value)];
    case 'object':
      if (value === null) return null;
      if (ancestors.includes(value)) throw new NotEncodable('a cycle');
      if (ancestors.length === MAX_DEPTH) throw new NotEncodable(`more than ${MAX_DEPTH} levels of nesting`);
      return encodeObject(value, (item) => encode(item, [...ancestors, value]));
    default:
      throw new NotEncodable(`a ${typeof value}`);
  }
}

function encodeObject(value: object, inner: (item: unknown) => Encoded): Encoded {
  if (types.isProxy(value)) throw new NotEncodable('a Proxy');
  const name = classNameOf(value);
  const isExactly = (wanted: string, is: (value: unknown) => boolean): boolean =>
    name === wanted && is(value);
  if (isExactly('Buffer', types.isUint8Array) || isExactly('Uint8Array', types.isUint8Array)) {
    return [name, Buffer.from(value as Uint8Array).toString('base64')];
  }
  const keys = Reflect.ownKeys(value);
  if (isExactly('Array', Array.isArray)) {
    const items = value as unknown[];
    if (keys.length !== items.length + 1) throw new NotEncodable('an array with holes or extra properties');
    return [name, ...items.map(inner)];
  }
  if (isPlainObject(value) && name === 'Object' && !isHeir(value)) {
    return [parentOf(value) ? name : 'Dictionary', ...keys.flatMap((key) => encodeField(value, key, inner))];
  }
  if (keys.length === 0) {
    if (isExactly('Date', types.isDate)) return [name, inner((value as Date).getTime())];
    if (isExactly('Set', types.isSet)) return [name, ...[...(value as Set<unknown>)].map(inner)];
    if (isExactly('Map', types.isMap)) {
      return [name, ...[...(value as Map<unknown, unknown>)].flat().map(inner)];
    }
  }
  throw new NotEncodable(`an instance of ${name}`);
}

/** `Object.create(dictionary)` looks like a literal, but inherits fields. */
function isHeir(value: object): boolean {
  const parent = parentOf(value);
  return parent !== null && !Object.hasOwn(parent, 'isPrototypeOf');
}

function encodeField(holder: object, key: string | symbol, inner: (item: unknown) => Encoded): Encoded[] {
  const descriptor = Reflect.getOwnPropertyDescriptor(holder, key)!;
  if (typeof key === 'symbol' || !descriptor.enumerable || !('value' in descriptor)) {
    throw new NotEncodable('a getter, a hidden property or a symbol key');
  }
  return [key, inner(descriptor.value)];
}

const DECODERS: Readonly<Record<string, (contents: unknown[]) => unknown>> = {
  undefined: () => undefined,
  bigint: ([digits]) => BigInt(digits as string),
  number: ([text]) => Number(text),
  Buffer: ([base64]) => Buffer.from(base64 as string, 'base64'),
  Uint8Array: ([base64]) => new Uint8Array(Buffer.from(base64 as string, 'base64')),
  Array: (items) => items,
  Object: (fields) => Object.fromEntries(inPairs(fields)),
  Dictionary: (fields): unknown => Object.setPrototypeOf(Object.fromEntries(inPairs(fields)), null),
  Date: ([time]) => new Date(time as number),
  Set: (items) => new Set(items),
  Map: (entries) => new Map(inPairs(entries)),
};

export function decode(encoded: Encoded): unknown {
  if (!Array.isArray(encoded)) return encoded;
  const [tag, ...contents] = encoded as [string, ...Encoded[]];
  if (!Object.hasOwn(DECODERS, tag)) {
    throw new TypeError('The entry has a tag that this version does not know.');
  }
  return DECODERS[tag]!(contents.map(decode));
}

function inPairs(flat: readonly unknown[]): [string, unknown][] {
  return Array.from({ length: flat.length / 2 }, (_, index) => [
    flat[2 * index] as string,
    flat[2 * index + 1],
  ]);
}
