import type { Encoded } from '../encoding.js';
import type { Address } from '../keys/address.js';
import { hash } from '../keys/key-encoder.js';
import { TAG_CACHE } from '../keys/tags.js';
import { groupsOfEntry, type Group } from '../keys/tenants.js';
import type { Entry } from './entry-store.js';

// Format 1. Released versions share a store with this one, so neither these keys nor these fields may change.

export const FORMAT_VERSION = 1;

/** Stands for every key of a cache. */
export const ALL = null;
type KeyOrAll = string | typeof ALL;

/** The stamps that were in the store before an entry's method ran. */
export interface EntryStamps {
  /** The stamps of the entry's cache and exact key, and then those of its tags. Any of its tenant's come first. */
  readonly stamps: readonly (string | undefined)[];
  /** The stamp of the entry's loose key, if that differs from the exact key. */
  readonly looseStamp?: string;
}

/** An entry as JSON. The first release neither writes nor reads the optional fields. */
export interface StoredEntry extends EntryStamps {
  readonly version: number;
  /** The end of `ttlMs`. The reader checks it, because stores do not agree on the unit of a TTL. */
  readonly expiresAt?: number;
  readonly kind: Entry['kind'];
  readonly value: Encoded;
}

/** Whether the entry has this format, and no eviction has replaced one of its stamps. */
export function isCurrent(stored: StoredEntry, { stamps, looseStamp }: EntryStamps): boolean {
  return (
    stored.version === FORMAT_VERSION &&
    String(stored.stamps) === String(stamps) &&
    (stored.looseStamp ?? looseStamp) === looseStamp
  );
}

/** @param stamps what is under each of `StoreKeys#stampsOf(address)` */
export function asEntryStamps(stamps: readonly (string | undefined)[], address: Address): EntryStamps {
  return hasLooseStamp(address) ? { stamps: stamps.slice(0, -1), looseStamp: stamps.at(-1) } : { stamps };
}

function hasLooseStamp(address: Address): boolean {
  return address.name !== undefined && address.looseKey !== address.key;
}

/** The keys in a store. They are hashed: arguments may be secret, or hold what a store reads as a pattern. */
export class StoreKeys {
  constructor(private readonly namespace: string) {}

  get probe(): string {
    return `${this.namespace}:probe`;
  }

  /**
   * The tags and the tenant are part of it, so that a deployment without them neither reads nor overwrites the entry. The
   * tenant is in a list of its own, which no tag can be.
   */
  entry({ name, key, tags, tenant }: Address, partitionName: string): string {
    const parts = [name ?? null, partitionName, key, ...tags];
    return this.hashed('entry', tenant === undefined ? parts : [...parts, [tenant]]);
  }

  stamp(name: string, key: KeyOrAll, group?: Group): string {
    return this.hashed('stamp', group === undefined ? [name, key] : [name, key, group]);
  }

  /** The keys of an entry's stamps. A shared stamp is one that entries of other keys depend on too. */
  stampsOf(address: Address): { key: string; isShared: boolean }[] {
    return groupsOfEntry(address.tenant).flatMap((group) => this.stampsIn(group, address));
  }

  private stampsIn(group: Group, address: Address): { key: string; isShared: boolean }[] {
    const { name, tags } = address;
    const stamp = (cache: string, key: KeyOrAll): { key: string; isShared: boolean } => ({
      key: this.stamp(cache, key, group),
      isShared: key === ALL || cache === TAG_CACHE,
    });
    return [
      ...(name === undefined ? [] : [stamp(name, ALL), stamp(name, address.key)]),
      ...(tags.length === 0 ? [] : [ALL, ...tags].map((tag) => stamp(TAG_CACHE, tag))),
      ...(hasLooseStamp(address) ? [stamp(name!, address.looseKey)] : []),
    ];
  }

  private hashed(kind: 'entry' | 'stamp', parts: readonly Encoded[]): string {
    return `${this.namespace}:${kind}:${hash(JSON.stringify(parts))}`;
  }
}
