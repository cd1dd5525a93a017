import { LRUCache } from 'lru-cache';
import { MAX_TIMER_MS } from '../../../options/option-rules.js';
import { now } from '../../../time/clock.js';
import type { Address } from '../keys/address.js';
import type { Eviction } from '../keys/eviction.js';
import { EvictionIndex } from '../keys/eviction-index.js';
import type { Entry, EntryStore, Lookup, LookupOptions } from './entry-store.js';
import { KnownIds, type Branch } from './known-ids.js';

interface MemoryEntry extends Entry {
  readonly address: Address;
  readonly expiresAt: number;
  readonly staleUntil: number;
  /** Its place among the `KnownIds`, once it has been hit. */
  branch: Branch | undefined;
}

const SWEEP_INTERVAL_MS = 1000;

/** The default store: bounded, synchronous, and this app's alone. */
export class MemoryEntryStore implements EntryStore {
  private readonly entries: LRUCache<string, MemoryEntry>;
  private readonly index = new EvictionIndex();
  private readonly knownIds = new KnownIds();
  private nextSweep: { readonly at: number; readonly timer: NodeJS.Timeout } | undefined;

  constructor(maxEntries: number) {
    this.entries = new LRUCache({
      max: maxEntries,
      dispose: ({ address, branch }) => {
        this.index.delete(address);
        if (branch) this.knownIds.delete(branch);
      },
    });
  }

  /** The entry, if it is fresh. */
  find(address: Address): Entry | undefined {
    const kept = this.entries.get(this.knownIds.find(address) ?? address.id);
    if (!kept || now() > kept.expiresAt) return undefined;
    // Not when it is saved, since many entries are never read again.
    kept.branch ??= this.knownIds.add(address, kept.address.id);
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
