import { NotEncodable, type Encoded } from '../encoding.js';
import type { Address, Eviction } from '../keys/address.js';
import { hash } from '../keys/key-encoder.js';
import type { Entry, EntryStore, Lookup, Miss } from './entry-store.js';
import { UnlistedClass, type ResultCodec } from './result-codec.js';
import type { SharedNames } from './shared-names.js';
import { Stamps } from './stamps.js';
import { WriteRefused, type StoreClient } from './store-client.js';
import { StoreHealth } from './store-health.js';

const FORMAT_VERSION = 1;

/** An entry as JSON. The first release neither writes nor reads the optional fields. */
interface StoredEntry {
  readonly version: number;
  /** The stamps of the entry's cache and of its exact key, as they were before the method ran. */
  readonly stamps: readonly (string | undefined)[];
  /** The stamp of the entry's loose key, if that differs from the exact key. */
  readonly looseStamp?: string;
  /** Checked here, because stores do not agree on the unit of a TTL. */
  readonly expiresAt?: number;
  readonly kind: Entry['kind'];
  readonly value: Encoded;
}

type EntryStamps = Pick<StoredEntry, 'stamps' | 'looseStamp'>;

/** Stands for every key of a cache. */
const ALL = null;
type KeyOrAll = string | typeof ALL;

/** Beyond this many keys of one cache, the whole cache is evicted when the store is back. */
const MAX_MISSED_KEYS = 200;
const NOT_SAVED: Miss = { save: () => undefined };

/** Entries in a store that several machines share. They are evicted through stamps: see `Stamps`. */
export class RemoteEntryStore implements EntryStore {
  private readonly health: StoreHealth;
  private readonly stamps: Stamps;
  /** The keys of the evictions that failed, by cache. They are replayed before the store is read again. */
  private readonly missed = new Map<string, ReadonlySet<KeyOrAll>>();
  private replaying: Promise<void> | undefined;
  private isEvictionPinging = false;

  constructor(
    private readonly client: StoreClient,
    private readonly codec: ResultCodec,
    private readonly names: SharedNames,
    private readonly namespace: string,
    timeoutMs: number,
  ) {
    this.health = new StoreHealth(timeoutMs, () => this.probe());
    this.stamps = new Stamps(client);
  }

  async lookUp(address: Address, ttlMs: number, methodName: string): Promise<Lookup> {
    try {
      if (this.health.outage) throw this.health.outage.error;
      const entryKey = this.storeKey('entry', [
        address.name ?? null,
        this.names.of(address.owner),
        address.key,
      ]);
      const stampKeys = this.stampKeysOf(address);
      const readAt = this.stamps.written;
      const [text, ...found] = await this.client.get([entryKey, ...stampKeys]);
      const hit =
        text === undefined ? undefined : this.entryIn(text, asEntryStamps(found, address), methodName);
      if (hit) return { hit };
      const stamps = await Promise.all(
        stampKeys.map((key, index) => this.stamps.ensure(key, found[index], readAt, ttlMs)),
      );
      return {
        save: (entry) => this.save(entryKey, entry, asEntryStamps(stamps, address), ttlMs, methodName),
      };
    } catch (error) {
      if (!(error instanceof WriteRefused)) this.health.noteOutage(error);
      this.client.warn(`${methodName} runs uncached, because the store could not be read.`, error);
      return NOT_SAVED;
    }
  }

  async evict({ name, keys }: Eviction): Promise<void> {
    const { outage } = this.health;
    try {
      // Once the store has answered, every eviction is sent. Or else under load there would always be more to replay.
      if (outage && !this.replaying) await this.requireAnswer(outage.error);
      await this.invalidate(name, keys ?? [ALL]);
    } catch (error) {
      this.noteMissed(name, keys ?? [ALL]);
      this.health.noteOutage(error);
      throw error;
    }
  }

  open(): void {
    this.health.open();
    this.client.open();
  }

  close(): void {
    for (const name of this.missed.keys()) {
      this.client.warn(
        `The app closed before the store took an eviction from "${name}". Old entries may be served until they expire.`,
      );
    }
    this.health.close();
    this.client.close();
  }

  /** The store may be back before a probe has noticed, so one eviction at a time asks it. */
  private async requireAnswer(outageError: unknown): Promise<void> {
    if (this.isEvictionPinging) throw outageError;
    this.isEvictionPinging = true;
    await this.client.timeout.limit(this.ping().finally(() => (this.isEvictionPinging = false)));
  }

  private noteMissed(name: string, keys: readonly KeyOrAll[]): void {
    const missed = new Set([...(this.missed.get(name) ?? []), ...keys]);
    this.missed.set(name, missed.size > MAX_MISSED_KEYS || missed.has(ALL) ? new Set([ALL]) : missed);
  }

  private ping(): Promise<unknown> {
    return this.client.ping(`${this.namespace}:probe`);
  }

  private async probe(): Promise<void> {
    await this.ping();
    // A client that has reconnected answers all its probes at once.
    await (this.replaying ??= this.replayAndRecover().finally(() => (this.replaying = undefined)));
  }

  private async replayAndRecover(): Promise<void> {
    while (this.missed.size > 0) {
      for (const [name, keys] of this.missed) {
        await this.invalidate(name, [...keys]);
        if (this.missed.get(name) === keys) this.missed.delete(name);
      }
    }
    this.health.noteRecovery();
  }

  private invalidate(name: string, keys: readonly KeyOrAll[]): Promise<void> {
    const stampKeys = keys.map((key) => this.stampKey(name, key));
    return this.stamps.invalidate(stampKeys, this.stampKey(name, ALL));
  }

  /** The stamp of a loose key comes last. */
  private stampKeysOf({ name, key, looseKey }: Address): string[] {
    return name === undefined
      ? []
      : [...new Set([ALL, key, looseKey])].map((one) => this.stampKey(name, one));
  }

  private entryIn(text: string, { stamps, looseStamp }: EntryStamps, methodName: string): Entry | undefined {
    try {
      const stored = JSON.parse(text) as StoredEntry;
      const isCurrent =
        stored.version === FORMAT_VERSION &&
        String(stored.stamps) === String(stamps) &&
        (stored.looseStamp ?? looseStamp) === looseStamp &&
        Date.now() <= (stored.expiresAt ?? Infinity);
      return isCurrent ? { kind: stored.kind, value: this.codec.decode(stored.value) } : undefined;
    } catch (error) {
      // The parser's own message would quote the entry.
      const reason = error instanceof UnlistedClass ? error.message : 'It could not be decoded.';
      this.client.warn(`An entry of ${methodName} is replaced. ${reason}`);
      return undefined;
    }
  }

  private async save(
    entryKey: string,
    { kind, value }: Entry,
    stamps: EntryStamps,
    ttlMs: number,
    methodName: string,
  ): Promise<void> {
    if (this.health.outage) return;
    const problem = `A result of ${methodName} is not cached, because`;
    try {
      const stored: StoredEntry = {
        version: FORMAT_VERSION,
        ...stamps,
        expiresAt: Date.now() + ttlMs,
        kind,
        value: this.codec.encode(value),
      };
      await this.client.set(entryKey, JSON.stringify(stored), ttlMs).catch((error: unknown) => {
        if (!(error instanceof WriteRefused)) this.health.noteOutage(error);
        throw error;
      });
    } catch (error) {
      if (error instanceof NotEncodable) this.client.warn(`${problem} it holds ${error.message}.`);
      else this.client.warn(`${problem} the store could not be written.`, error);
    }
  }

  private stampKey(name: string, key: KeyOrAll): string {
    return this.storeKey('stamp', [name, key]);
  }

  /** Always hashed: arguments may be secret, and may hold what a store reads as a pattern or a separator. */
  private storeKey(kind: 'entry' | 'stamp', parts: readonly (string | null)[]): string {
    return `${this.namespace}:${kind}:${hash(JSON.stringify(parts))}`;
  }
}

function asEntryStamps(
  stamps: readonly (string | undefined)[],
  { name, key, looseKey }: Address,
): EntryStamps {
  const hasLooseStamp = name !== undefined && looseKey !== key;
  return hasLooseStamp ? { stamps: stamps.slice(0, -1), looseStamp: stamps.at(-1) } : { stamps };
}
