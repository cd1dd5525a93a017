import { createHash, randomUUID } from 'node:crypto';
import { AdviceUsageError, type Call, type Site } from '../../core.js';
import { getOrAdd, type Class } from '../../support/objects.js';
import { placeOf } from '../shared/sites.js';
import { encode, NotEncodable } from './encoding.js';

/** Where one result is kept. */
export interface Address {
  /** The cache that evictions know it by, if any. */
  readonly name: string | undefined;
  /** Stands for the arguments. */
  readonly key: string;
  /** Tells apart methods and providers, also where they share a name. */
  readonly owner: string;
}

export type KeyFunction = (call: Call) => unknown;

const MAX_KEY = 200;

export function hash(text: string): string {
  return createHash('sha256').update(text).digest('hex');
}

export function idOf({ name, key, owner }: Address): string {
  return JSON.stringify([name ?? null, owner, key]);
}

/** A `key` stands in for the arguments as if it were the only one. */
export function keyValuesOf(call: Call, key: KeyFunction | undefined, advisor: string): readonly unknown[] {
  if (!key) return call.args;
  const value = key(call);
  if (value !== undefined) return [value];
  throw new AdviceUsageError(
    `The "key" of ${advisor} on ${placeOf(call)} gave undefined. Return what tells calls apart.`,
  );
}

export function keyOf(values: readonly unknown[], call: Call, advisor: string): string {
  try {
    const text = JSON.stringify(values.map((value) => encode(value)));
    return text.length > MAX_KEY ? hash(text) : text;
  } catch (error) {
    if (!(error instanceof NotEncodable)) throw error;
    throw new AdviceUsageError(
      `${advisor} on ${placeOf(call)} cannot make a key of ${error.message}. ` +
        'Give it a "key" that returns plain data, such as key: (call) => call.args[0].id.',
    );
  }
}

/** Names the owners of entries so that every process running the same code agrees. */
export class Owners {
  private readonly uses = new WeakMap<Class, Map<string, number>>();
  private readonly instances = new WeakMap<object, string>();

  /** For `prepare`. An override and the method that it calls through `super` have one name, so uses are numbered. */
  at(site: Site, hasKey: boolean): (call: Call) => string {
    const uses = getOrAdd(this.uses, site.class, () => new Map());
    const ordinal = uses.get(site.methodName) ?? 0;
    uses.set(site.methodName, ordinal + 1);
    // Instances of one transient provider or entity differ in state that the arguments do not show.
    const isPerInstance = !hasKey && site.scope !== 'singleton';
    return (call) => {
      const provider = isPerInstance ? getOrAdd(this.instances, call.target, randomUUID) : call.providerName;
      return `${provider}#${call.methodName}#${ordinal}`;
    };
  }
}
