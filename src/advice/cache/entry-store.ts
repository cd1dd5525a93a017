import type { Address } from './keys.js';

/** A result, with the kind that it is to be given back as. An Observable's is the list of its values. */
export interface Entry {
  readonly kind: 'value' | 'promise' | 'query' | 'observable';
  readonly value: unknown;
  /** Of the query, which a hit has to pass for. */
  readonly prototype?: object | null;
}

/** The answer to a lookup: an entry, or the means to store one. Saving never fails. */
export type Lookup =
  { readonly hit: Entry } | { readonly hit?: undefined; save(entry: Entry): Promise<void> | void };

/** Where entries are kept. Only a remote store answers with promises. */
export interface EntryStore {
  /** Never fails: a store that is down gives a miss. */
  lookUp(address: Address, ttlMs: number, place: string): Promise<Lookup> | Lookup;
  /** Removes the entries that the cache has for this key, or all of them. */
  evict(name: string, key: string | undefined): Promise<void> | void;
}

export function isEvicted(address: Address, name: string, key: string | undefined): boolean {
  return address.name === name && (key === undefined || address.key === key);
}
