import { LRUCache } from 'lru-cache';
import { getOrAdd } from '../../support/objects.js';
import { idOf, type Address } from './keys.js';
import type { Entry, Lookup, EntryStore } from './entry-store.js';

/** The default store: bounded, synchronous, and this app's alone. */
export class MemoryEntryStore implements EntryStore {
  private readonly entries: LRUCache<string, { entry: Entry; address: Address }>;
  /** The ids of entries by name and key, so that an eviction searches nothing. */
  private readonly index = new Map<string, Map<string, Set<string>>>();

  constructor(maxEntries: number) {
    this.entries = new LRUCache({
      max: maxEntries,
      // The default remembers the time for a millisecond, and starts a timer to forget it.
      ttlResolution: 0,
      perf: { now: () => Date.now() },
      dispose: ({ address }, id) => this.removeFromIndex(address, id),
    });
  }

  lookUp(address: Address, ttlMs: number): Lookup {
    const id = idOf(address);
    const found = this.entries.get(id);
    if (found) return { hit: found.entry };
    return {
      save: (entry) => {
        this.entries.set(id, { entry, address }, { ttl: Math.ceil(ttlMs) });
        if (address.name === undefined) return;
        getOrAdd(
          getOrAdd(this.index, address.name, () => new Map()),
          address.key,
          () => new Set(),
        ).add(id);
      },
    };
  }

  evict(name: string, key: string | undefined): void {
    const byKey = this.index.get(name);
    const groups = key === undefined ? [...(byKey?.values() ?? [])] : [byKey?.get(key) ?? []];
    for (const ids of groups) for (const id of ids) this.entries.delete(id);
  }

  private removeFromIndex({ name, key }: Address, id: string): void {
    const byKey = name === undefined ? undefined : this.index.get(name);
    const ids = byKey?.get(key);
    if (ids?.delete(id) && ids.size === 0) byKey!.delete(key);
  }
}
