import type { Address, Eviction } from '../keys/address.js';

/** The kind of result that an entry is to be given back as. */
export interface Shape {
  readonly kind: 'value' | 'promise' | 'query' | 'observable';
  /** The prototype of a lazy query, which a hit must have too. */
  readonly prototype?: object | null;
}

/** A result. An Observable's is the list of its values. */
export interface Entry extends Shape {
  readonly value: unknown;
}

/** A lookup that found nothing, and the means to store the method's result. Saving never fails. */
export interface Miss {
  readonly hit?: undefined;
  save(entry: Entry): Promise<void> | void;
}

export type Lookup = { readonly hit: Entry } | Miss;

/** Where entries are kept. Only a remote store answers with promises. */
export interface EntryStore {
  /** Never fails: a store that is down gives a miss. */
  lookUp(address: Address, ttlMs: number, methodName: string): Promise<Lookup> | Lookup;
  evict(eviction: Eviction): Promise<void> | void;
  /** Called as the app starts. A testing module may start a second app after `close`. */
  open?(): void;
  close(): void;
}
