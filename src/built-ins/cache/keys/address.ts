import { AdviceUsageError, type Call } from '../../../core.js';
import { fullNameOf } from '../../../options/method-checks.js';
import { NONE } from '../../../reflect/objects.js';
import { NotEncodable, standsForItself, type Encoded } from '../encoding.js';
import type { IdTree } from './id-tree.js';
import { hash, KeyEncoder } from './key-encoder.js';
import { loosen } from './loose-keys.js';

const MAX_KEY = 200;

export function keyOf(values: readonly Encoded[]): string {
  const text = JSON.stringify(values);
  return text.length > MAX_KEY ? hash(text) : text;
}

const LENGTH_PREFIXES = Array.from({ length: MAX_KEY + 1 }, (_, length) => `${length}"`);

/** Not JSON, which is several times slower, and every call needs an id. Each string is prefixed with its length. */
function idOf({ idPrefix }: Partition, values: readonly Encoded[]): string {
  let id = idPrefix;
  for (const value of values) {
    if (typeof value === 'string') id += (LENGTH_PREFIXES[value.length] ?? `${value.length}"`) + value;
    else id += `${typeof value === 'number' ? value : JSON.stringify(value)},`;
  }
  return id.length > MAX_KEY ? `#${idPrefix}${keyOf(values)}` : id;
}

/** The entries of one method of one provider or object. Methods that share a cache's name have different partitions. */
export interface Partition {
  /** The `call.providerName`, or a random name for an object whose entries are its own. */
  readonly provider: string;
  /** The method's name, and which `Cacheable` of that name this is. */
  readonly method: string;
  /** Starts the id of each entry. It is short, and unique in this app. */
  readonly idPrefix: string;
  /** The ids of its entries in memory that have been hit. */
  readonly ids: IdTree;
}

/** Where one result is kept. */
export class Address {
  private builtId: string | undefined;
  private loose: string | undefined;

  /**
   * @param name the name of the entry's cache, if it has one
   * @param tenant whose entry it is, or `SHARED`. Missing in an app without tenants.
   */
  constructor(
    readonly name: string | undefined,
    readonly partition: Partition,
    readonly values: readonly Encoded[],
    readonly tags: readonly string[] = NONE,
    readonly tenant?: string,
  ) {}

  /** Unique in this app. It is built on demand, since a hit in memory mostly needs none. */
  get id(): string {
    if (this.builtId !== undefined) return this.builtId;
    const { partition, values, tags, tenant } = this;
    const id = tags.length === 0 ? idOf(partition, values) : JSON.stringify(tags) + idOf(partition, values);
    return (this.builtId = tenant === undefined ? id : `@${tenant.length}"${tenant}${id}`);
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

export function isShortPrimitive(value: unknown): value is Encoded {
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

/** The values that a call's key is made of: its arguments, or else the one value that the `key` option gives. */
export function keyValuesOf(
  call: Call,
  key: ((call: Call) => unknown) | undefined,
  decoratorName: string,
): readonly unknown[] {
  if (!key) return call.args;
  const value = key(call);
  if (value !== undefined) return [value];
  throw new AdviceUsageError(
    `The "key" of ${decoratorName} on ${fullNameOf(call)} gave undefined. Return what tells calls apart.`,
  );
}

export function askForKey(
  decoratorName: string,
  call: Call,
  fault: NotEncodable,
  position: number,
): AdviceUsageError {
  return new AdviceUsageError(
    `${decoratorName} on ${fullNameOf(call)} cannot make a key of ${fault.message}. Give it a "key" that returns the data ` +
      `on which the result depends, such as key: ({ args }) => args[${position}].id.`,
  );
}
