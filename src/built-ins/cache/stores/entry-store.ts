import type { Call } from '../../../core.js';
import type { Address } from '../keys/address.js';
import type { Eviction } from '../keys/eviction.js';

/** The kind of result that an entry is to be given back as. */
export interface ResultShape {
  readonly kind: 'value' | 'promise' | 'query' | 'observable';
  /** The prototype of a lazy query, which a hit must have too. */
  readonly prototype?: object | null;
}

/** A result. The value of an Observable is the list of its values. */
export interface Entry extends ResultShape {
  readonly value: unknown;
}

/** A lookup that found no fresh entry. */
export interface Miss {
  readonly hit?: undefined;
  /** An entry that is past its `ttlMs`, but within `staleMs`. */
  readonly stale?: Entry;
  /** Stores the result of a run that began after the lookup. It never fails. */
  save(entry: Entry, ttlMs: number): Promise<void> | undefined;
}

export type Lookup = ({ readonly hit: Entry } | Miss) & {
  /** From a remote store: a text that differs between two lookups if an eviction came between them. */
  readonly stamps?: string;
};

/** The call that uses the store, for warnings and events. */
export type Caller = Pick<Call, 'className' | 'methodName' | 'emit'>;

export interface LookupOptions {
  readonly caller: Caller;
  /** The longest `ttlMs` that the result is expected to get. */
  readonly maxTtlMs: number;
  readonly staleMs: number;
  /** Asks for a miss, whatever the store holds. */
  readonly isRefresh: boolean;
}

/** Where entries are kept. Only a remote store answers with promises. */
export interface EntryStore {
  /** Never fails: a store that is down gives a miss. */
  lookUp(address: Address, options: LookupOptions): Promise<Lookup> | Lookup;
  evict(eviction: Eviction, caller: Caller): Promise<void> | undefined;
  /** Called as the app starts. A testing module may start a second app after `close`. */
  open?(): void;
  close(): void;
}
