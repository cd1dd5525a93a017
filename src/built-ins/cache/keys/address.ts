import { AdviceUsageError, type Call } from '../../../core.js';
import { fullNameOf } from '../../../engine/method-checks.js';
import { NotEncodable, standsForItself, type Encoded } from '../encoding.js';
import { hash, KeyEncoder } from './key-encoder.js';
import { loosen, usualSpellingsOf } from './loose-keys.js';

const MAX_KEY = 200;

function keyOf(values: readonly Encoded[]): string {
  const text = JSON.stringify(values);
  return text.length > MAX_KEY ? hash(text) : text;
}

/** Every call needs one, and JSON takes several times as long. A string's length says where it ends. */
function idOf({ number }: EntryOwner, values: readonly Encoded[]): string {
  let id = `${number}:`;
  for (const value of values) {
    if (typeof value === 'string') id += `${value.length}"${value}`;
    else id += `${typeof value === 'number' ? value : JSON.stringify(value)},`;
  }
  return id.length > MAX_KEY ? `${number}#${keyOf(values)}` : id;
}

/** Tells apart methods and providers, also where they share a cache's name. */
export interface EntryOwner {
  /** The same in every process that runs the same code. */
  readonly name: string;
  /** Unique in this app. */
  readonly number: number;
}

/** Where one result is kept. */
export class Address {
  /** Unique in this app. */
  readonly id: string;
  private loose: string | undefined;

  /** @param name the cache that evictions know it by, if any */
  constructor(
    readonly name: string | undefined,
    readonly owner: EntryOwner,
    private readonly values: readonly Encoded[],
  ) {
    this.id = idOf(owner, values);
  }

  /** Stands for the arguments. */
  get key(): string {
    return keyOf(this.values);
  }

  /** What evictions know it by. */
  get looseKey(): string {
    return (this.loose ??= keyOf(loosen(this.values)));
  }
}

/** Entries to remove from the cache of one name. */
export interface Eviction {
  readonly name: string;
  /** Loose keys and exact ones. Missing if all are to go. */
  readonly keys?: readonly string[];
}

export function evictionOf(name: string, readings: readonly (readonly Encoded[])[]): Eviction {
  const spellings = readings.flatMap((values) => [
    values,
    loosen(values),
    ...usualSpellingsOf(loosen(values)),
  ]);
  return { name, keys: [...new Set(spellings.map(keyOf))] };
}

/** A list may be one argument or several. */
export function readingsOfKey(key: Encoded): Encoded[][] {
  return Array.isArray(key) && key[0] === 'Array' ? [[key], key.slice(1)] : [[key]];
}

function isShortPrimitive(value: unknown): value is Encoded {
  return typeof value === 'string' ? value.length <= MAX_KEY : standsForItself(value);
}

/** Encodes values up to the first that cannot be part of a key. */
export function encodeLeading(values: readonly unknown[]): {
  encoded: readonly Encoded[];
  fault?: NotEncodable;
} {
  if (values.every(isShortPrimitive)) return { encoded: values };
  const [encoder, encoded] = [new KeyEncoder(), [] as Encoded[]];
  try {
    for (const value of values) encoded.push(encoder.encode(value));
    return { encoded };
  } catch (fault) {
    if (fault instanceof NotEncodable) return { encoded, fault };
    throw fault;
  }
}

/** A `key` stands in for the arguments as if it were the only one. */
export function keyValuesOf(
  call: Call,
  key: ((call: Call) => unknown) | undefined,
  advisor: string,
): readonly unknown[] {
  if (!key) return call.args;
  const value = key(call);
  if (value !== undefined) return [value];
  throw new AdviceUsageError(
    `The "key" of ${advisor} on ${fullNameOf(call)} gave undefined. Return what tells calls apart.`,
  );
}

export function askForKey(
  advisor: string,
  call: Call,
  fault: NotEncodable,
  position: number,
): AdviceUsageError {
  return new AdviceUsageError(
    `${advisor} on ${fullNameOf(call)} cannot make a key of ${fault.message}. Give it a "key" that returns the data ` +
      `on which the result depends, such as key: ({ args }) => args[${position}].id.`,
  );
}
