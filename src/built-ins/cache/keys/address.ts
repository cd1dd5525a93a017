import { AdviceUsageError, type Call } from '../../../core.js';
import { fullNameOf } from '../../../engine/method-checks.js';
import { NONE } from '../../../reflect/objects.js';
import { NotEncodable, standsForItself, type Encoded } from '../encoding.js';
import { hash, KeyEncoder } from './key-encoder.js';
import { loosen, usualSpellingsOf } from './loose-keys.js';

const MAX_KEY = 200;

function keyOf(values: readonly Encoded[]): string {
  const text = JSON.stringify(values);
  return text.length > MAX_KEY ? hash(text) : text;
}

const LENGTH_PREFIXES = Array.from({ length: MAX_KEY + 1 }, (_, length) => `${length}"`);

/** Every call needs an id, and JSON would take several times as long. A string's length says where it ends. */
function idOf({ idPrefix }: EntryOwner, values: readonly Encoded[]): string {
  let id = idPrefix;
  for (const value of values) {
    if (typeof value === 'string') id += (LENGTH_PREFIXES[value.length] ?? `${value.length}"`) + value;
    else id += `${typeof value === 'number' ? value : JSON.stringify(value)},`;
  }
  return id.length > MAX_KEY ? `#${idPrefix}${keyOf(values)}` : id;
}

/** Tells apart methods and providers, also where they share a cache's name. */
export interface EntryOwner {
  /** The `call.providerName`, or a random name for an object whose entries are its own. */
  readonly provider: string;
  /** The method's name, and which `Cacheable` of that name this is. */
  readonly method: string;
  /** Starts the id of each entry. It is short, and unique in this app. */
  readonly idPrefix: string;
}

/** Where one result is kept. */
export class Address {
  /** Unique in this app. */
  readonly id: string;
  private loose: string | undefined;

  /** @param name the name of the entry's cache, if it has one */
  constructor(
    readonly name: string | undefined,
    readonly owner: EntryOwner,
    private readonly values: readonly Encoded[],
    readonly tags: readonly string[] = NONE,
  ) {
    this.id = tags.length === 0 ? idOf(owner, values) : JSON.stringify(tags) + idOf(owner, values);
  }

  /** The exact key: a text that stands for the arguments. */
  get key(): string {
    return keyOf(this.values);
  }

  /** The key by which evictions find the entry. See `loosen`. */
  get looseKey(): string {
    return (this.loose ??= keyOf(loosen(this.values)));
  }
}

/** Entries to remove from the cache of one name. For an eviction by tags, see `TAG_CACHE`. */
export interface Eviction {
  readonly name: string;
  /** Loose keys and exact ones. Missing if every entry is to go. */
  readonly keys?: readonly string[];
}

/** @param argumentLists the arguments of each call whose entries are to go */
export function evictionOf(name: string, argumentLists: readonly (readonly Encoded[])[]): Eviction {
  const spellings = argumentLists.flatMap((values) => [
    values,
    loosen(values),
    ...usualSpellingsOf(loosen(values)),
  ]);
  return { name, keys: [...new Set(spellings.map(keyOf))] };
}

/** The calls that a key may stand for. A list may be one argument, all the arguments, or one key in each item. */
export function argumentListsOfKey(key: Encoded): Encoded[][] {
  const asArguments = Array.isArray(key) && key[0] === 'Array' ? [key.slice(1)] : [];
  return [[key], ...asArguments, ...itemsOf(key).map((item) => [item])];
}

/**
 * The calls that an evicting method's arguments may stand for: its first argument, its first two, and so on. A list
 * among the first `maxArguments` also stands for each of its items.
 */
export function leadingArgumentLists(values: readonly Encoded[], maxArguments: number): Encoded[][] {
  if (values.length === 0) return [[]];
  return values.flatMap((value, index) =>
    [value, ...(index < maxArguments ? itemsOf(value) : [])].map((last) => [...values.slice(0, index), last]),
  );
}

function itemsOf(value: Encoded): Encoded[] {
  return Array.isArray(value) && (value[0] === 'Array' || value[0] === 'Set') ? value.slice(1) : [];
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
