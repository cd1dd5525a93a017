import { LRUCache } from 'lru-cache';
import { MAX_TIMER_MS } from '../../../options/option-rules.js';
import { now } from '../../../time/clock.js';
import { isShortPrimitive, type Address } from '../keys/address.js';
import type { Eviction } from '../keys/eviction.js';
import { EvictionIndex } from '../keys/eviction-index.js';
import type { IdTree } from '../keys/id-tree.js';
import type { Entry, EntryStore, Lookup, LookupOptions } from './entry-store.js';

interface MemoryEntry extends Entry {
  readonly address: Address;
  readonly expiresAt: number;
  readonly staleUntil: number;
  /** Its place in its partition's `ids`, once it has been hit. */
  branch: IdTree | undefined;
}

const SWEEP_INTERVAL_MS = 1000;
/** Each value of a key costs an `IdTree` a `Map`, so longer keys are left out. */
const MAX_VALUES_IN_TREE = 4;

/** The default store: bounded, synchronous, and this app's alone. */
export class MemoryEntryStore implements EntryStore {
  private readonly entries: LRUCache<string, MemoryEntry>;
  private readonly index = new EvictionIndex();
  private nextSweep: { readonly at: number; readonly timer: NodeJS.Timeout } | undefined;

  constructor(maxEntries: number) {
    this.entries = new LRUCache({
      max: maxEntries,
      dispose: ({ address, branch }) => {
        this.index.delete(address);
        branch?.remove();
      },
    });
  }

  /** The entry, if it is fresh. */
  find(address: Address): Entry | undefined {
    const { partition, tenant, values, tags } = address;
    const knownId = tags.length === 0 ? partition.ids.find(tenant, values) : undefined;
    const kept = this.entries.get(knownId ?? address.id);
    if (!kept || now() > kept.expiresAt) return undefined;
    // Not when it is saved, since many entries are never read again.
    if (!kept.branch && fitsInTree(address)) kept.branch = partition.ids.add(tenant, values, kept.address.id);
    return kept;
  }

  lookUp(address: Address, { staleMs, isRefresh }: LookupOptions): Lookup {
    const time = now();
    const kept = isRefresh ? undefined : this.entries.get(address.id);
    if (kept && time <= kept.expiresAt) return { hit: kept };
    return {
      stale: kept && time <= kept.staleUntil ? kept : undefined,
      save: ({ kind, prototype, value }, ttlMs): undefined => {
        const expiresAt = now() + ttlMs;
        const staleUntil = expiresAt + staleMs;
        this.entries.set(address.id, {
          kind,
          prototype,
          value,
          address,
          expiresAt,
          staleUntil,
          branch: undefined,
        });
        this.index.add(address);
        this.sweepAfter(staleUntil);
      },
    };
  }

  evict(eviction: Eviction): undefined {
    for (const id of this.index.idsIn(eviction)) this.entries.delete(id);
  }

  close(): void {
    clearTimeout(this.nextSweep?.timer);
    this.nextSweep = undefined;
  }

  /** One timer lets go of all that has expired. It keeps neither the process nor a dropped app alive. */
  private sweepAfter(expiresAt: number): void {
    const at = Math.ceil((expiresAt + 1) / SWEEP_INTERVAL_MS) * SWEEP_INTERVAL_MS;
    if (this.nextSweep && this.nextSweep.at <= at) return;
    this.close();
    const store = new WeakRef(this);
    const timer = setTimeout(() => store.deref()?.sweep(), Math.min(at - now(), MAX_TIMER_MS)).unref();
    this.nextSweep = { at, timer };
  }

  private sweep(): void {
    this.nextSweep = undefined;
    const time = now();
    let earliest = Infinity;
    for (const { address, staleUntil } of [...this.entries.values()]) {
      if (staleUntil < time) this.entries.delete(address.id);
      else earliest = Math.min(earliest, staleUntil);
    }
    if (earliest < Infinity) this.sweepAfter(earliest);
  }
}

function fitsInTree({ values, tags }: Address): boolean {
  return tags.length === 0 && values.length <= MAX_VALUES_IN_TREE && values.every(isShortPrimitive);
}
