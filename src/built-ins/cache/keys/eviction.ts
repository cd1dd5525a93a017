import type { Encoded } from '../encoding.js';
import { loosen, usualSpellingsOf } from './loose-keys.js';
import { keyOf } from './address.js';

/** Entries to remove from the cache of one name. For an eviction by tags, see `TAG_CACHE`. */
export interface Eviction {
  readonly name: string;
  /** Loose keys and exact ones. Missing if every entry is to go. */
  readonly keys?: readonly string[];
  /** Whose entries go, beside the shared ones. Missing if those of every tenant are to go. */
  readonly tenant?: string;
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
