import { fullNameOf } from '../../../options/method-checks.js';
import { NotEncodable } from '../encoding.js';
import type { Address } from '../keys/address.js';
import type { Eviction } from '../keys/eviction.js';
import { EvictionSet } from '../keys/eviction-set.js';
import { TAG_CACHE } from '../keys/tags.js';
import { groupsOfEviction } from '../keys/tenants.js';
import type { Caller, Entry, EntryStore, Lookup, LookupOptions, Miss } from './entry-store.js';
import { UnlistedClass, type ResultCodec } from './result-codec.js';
import type { SharedNames } from './shared-names.js';
import { Stamps } from './stamps.js';
import { WriteRefused, type StoreClient } from './store-client.js';
import { StoreHealth } from './store-health.js';
import { ALL, asEntryStamps, FORMAT_VERSION, isCurrent } from './stored-format.js';
import type { EntryStamps, StoredEntry, StoreKeys } from './stored-format.js';

/** Beyond this many keys of one cache, wider evictions are sent when the store is back. */
const MAX_MISSED_KEYS = 200;
const NOT_SAVED: Miss = { save: () => undefined };

/** Entries in a store that several machines share. They are evicted through stamps: see `Stamps`. */
export class RemoteEntryStore implements EntryStore {
  private readonly health: StoreHealth;
  private readonly stamps: Stamps;
  /** The evictions that failed. They are replayed before the store is read again. */
  private missed = new EvictionSet(MAX_MISSED_KEYS);
  private missedCount = 0;
  private replaying: Promise<void> | undefined;
  private isEvictionPinging = false;
  /** How long the entries of any method may live. A shared stamp has to outlast them, whichever method writes it. */
  private longestLifeMs = 0;

  constructor(
    private readonly client: StoreClient,
    private readonly codec: ResultCodec,
    private readonly names: SharedNames,
    private readonly keys: StoreKeys,
    timeoutMs: number,
  ) {
    this.health = new StoreHealth(timeoutMs, () => this.probe());
    this.stamps = new Stamps(client);
  }

  async lookUp(address: Address, options: LookupOptions): Promise<Lookup> {
    const { caller, maxTtlMs, staleMs, isRefresh } = options;
    const lifeMs = maxTtlMs + staleMs;
    this.longestLifeMs = Math.max(this.longestLifeMs, lifeMs);
    try {
      if (this.health.outage) throw this.health.outage.error;
      const entryKey = this.keys.entry(address, this.names.of(address.partition));
      const stampKeys = this.keys.stampsOf(address);
      const readAt = this.stamps.written;
      const [text, ...found] = await this.client.get([entryKey, ...stampKeys.map(({ key }) => key)]);
      const old = isRefresh ? undefined : this.entryIn(text, asEntryStamps(found, address), options);
      if (old?.isFresh) return { hit: old, stamps: found.join() };

      const stamps = await Promise.all(
        stampKeys.map(({ key, isShared }, index) =>
          this.stamps.ensure(key, found[index], readAt, isShared ? this.longestLifeMs : lifeMs),
        ),
      );
      return {
        stale: old,
        stamps: stamps.join(),
        save: (entry, ttlMs) => this.save(entryKey, entry, asEntryStamps(stamps, address), ttlMs, options),
      };
    } catch (error) {
      this.noteFailure(error, caller);
      this.client.warn(`${fullNameOf(caller)} runs uncached, because the store could not be read.`, error);
      return NOT_SAVED;
    }
  }

  async evict(eviction: Eviction, caller: Caller): Promise<void> {
    const { outage } = this.health;
    try {
      // During a replay the store is answering, so new evictions are sent at once. Under load it would otherwise never
      // end.
      if (outage && !this.replaying) await this.requireAnswer(outage.error);
      await this.invalidate(eviction);
    } catch (error) {
      this.missed.add(eviction);
      this.missedCount++;
      this.health.noteOutage(error, caller.emit);
      throw error;
    }
  }

  open(): void {
    this.health.open();
    this.client.open();
  }

  close(): void {
    for (const { name } of this.missed.list()) {
      const eviction = name === TAG_CACHE ? 'an eviction by tag' : `an eviction from "${name}"`;
      this.client.warn(
        `The app closed before the store took ${eviction}. Old entries may be served until they expire.`,
      );
    }
    this.health.close();
    this.client.close();
  }

  /** A store that only refuses writes can still be read. */
  private noteFailure(error: unknown, caller: Caller): void {
    if (!(error instanceof WriteRefused)) this.health.noteOutage(error, caller.emit);
  }

  /** The store may be back before a probe has noticed, so one eviction at a time asks it. */
  private async requireAnswer(outageError: unknown): Promise<void> {
    if (this.isEvictionPinging) throw outageError;
    this.isEvictionPinging = true;
    const answer = this.client.ping(this.keys.probe).finally(() => (this.isEvictionPinging = false));
    await this.client.timeout.limit(answer);
  }

  private async probe(): Promise<void> {
    await this.client.ping(this.keys.probe);
    // A client that has reconnected answers all its probes at once.
    await (this.replaying ??= this.replayAndRecover().finally(() => (this.replaying = undefined)));
  }

  private async replayAndRecover(): Promise<void> {
    let countBefore: number;
    do {
      countBefore = this.missedCount;
      for (const eviction of this.missed.list()) await this.invalidate(eviction);
    } while (this.missedCount !== countBefore);
    this.missed = new EvictionSet(MAX_MISSED_KEYS);
    this.health.noteRecovery();
  }

  private invalidate({ name, keys, tenant }: Eviction): Promise<void> {
    const stampKeys = groupsOfEviction(tenant).flatMap((group) =>
      (keys ?? [ALL]).map((key) => this.keys.stamp(name, key, group)),
    );
    return this.stamps.invalidate(stampKeys, this.keys.stamp(name, ALL));
  }

  private entryIn(
    text: string | undefined,
    stamps: EntryStamps,
    { caller, staleMs }: LookupOptions,
  ): (Entry & { isFresh: boolean }) | undefined {
    if (text === undefined) return undefined;
    try {
      const stored = JSON.parse(text) as StoredEntry;
      const overdueMs = Date.now() - (stored.expiresAt ?? Infinity);
      if (!isCurrent(stored, stamps) || overdueMs > staleMs) return undefined;
      return { kind: stored.kind, value: this.codec.decode(stored.value), isFresh: overdueMs <= 0 };
    } catch (error) {
      // The parser's own message would quote the entry.
      const reason = error instanceof UnlistedClass ? error.message : 'It could not be decoded.';
      this.client.warn(`An entry of ${fullNameOf(caller)} is replaced. ${reason}`);
      return undefined;
    }
  }

  private async save(
    entryKey: string,
    { kind, value }: Entry,
    stamps: EntryStamps,
    ttlMs: number,
    { caller, staleMs }: LookupOptions,
  ): Promise<void> {
    if (this.health.outage) return;
    const problem = `A result of ${fullNameOf(caller)} is not cached, because`;
    try {
      const stored: StoredEntry = {
        version: FORMAT_VERSION,
        ...stamps,
        expiresAt: Date.now() + ttlMs,
        kind,
        value: this.codec.encode(value),
      };
      await this.client.set(entryKey, JSON.stringify(stored), ttlMs + staleMs).catch((error: unknown) => {
        this.noteFailure(error, caller);
        throw error;
      });
    } catch (error) {
      if (error instanceof NotEncodable) this.client.warn(`${problem} it holds ${error.message}.`);
      else this.client.warn(`${problem} the store could not be written.`, error);
    }
  }
}
