import { randomUUID } from 'node:crypto';
import { decode, encode, NotEncodable, type Encoded } from './encoding.js';
import { hash, idOf, type Address } from './keys.js';
import type { Entry, Lookup, EntryStore } from './entry-store.js';
import type { StoreClient } from './store-client.js';

const FORMAT_VERSION = 1;

interface Stored {
  readonly version: number;
  /** The stamps of its cache and its key when the method began. */
  readonly stamps: readonly string[];
  readonly kind: Entry['kind'];
  readonly value: Encoded;
}

const EVICTED_PREFIX = 'evicted:';
const MIN_STAMP_TTL_MS = 60_000;
/** An entry stops counting when one of its stamps expires, so stamps are kept much longer than entries. */
const STAMP_TTL_FACTOR = 10;
const EVICTION_TRIES = 3;

/**
 * Entries in a store that several machines share. A named cache, and each key in it, has a random stamp there.
 * An entry counts only while the stamps read before its method ran are still in place, and an eviction replaces
 * a stamp. So `all` needs no scan, and a slow read on any machine cannot bring an old value back.
 */
export class RemoteEntryStore implements EntryStore {
  constructor(
    private readonly client: StoreClient,
    private readonly namespace: string,
  ) {}

  async lookUp(address: Address, ttlMs: number, place: string): Promise<Lookup> {
    const entryKey = this.storeKey('entry', idOf(address));
    const { name, key } = address;
    const stampKeys = name === undefined ? [] : [this.stampKey(name, undefined), this.stampKey(name, key)];
    try {
      const reads = Promise.all([
        this.client.get(entryKey),
        Promise.all(stampKeys.map((one) => this.stamp(one, ttlMs))),
      ]);
      const [text, stamps] = await this.client.inTime(reads);
      const hit = text === undefined ? undefined : this.parseEntry(text, stamps, place);
      return hit ? { hit } : { save: (entry) => this.save(entryKey, entry, stamps, ttlMs, place) };
    } catch (error) {
      this.client.warn(`${place} runs uncached, because the store could not be read.`, error);
      return { save: () => undefined };
    }
  }

  evict(name: string, key: string | undefined): Promise<void> {
    return this.client.inTime(this.invalidateStamp(this.stampKey(name, key)));
  }

  /** A missing stamp is replaced by a new one, so losing a stamp never makes an old entry count again. */
  private async stamp(stampKey: string, ttlMs: number): Promise<string> {
    const present = await this.client.get(stampKey);
    if (present !== undefined && !present.startsWith(EVICTED_PREFIX)) return present;
    const stamp = randomUUID();
    await this.client.set(stampKey, stamp, Math.max(ttlMs * STAMP_TTL_FACTOR, MIN_STAMP_TTL_MS));
    return stamp;
  }

  /** Read back, because stores hide failed writes. Another machine may get in between, hence the tries. */
  private async invalidateStamp(stampKey: string): Promise<void> {
    const old = await this.client.get(stampKey);
    for (let tries = 0; tries < EVICTION_TRIES; tries++) {
      const evicted = EVICTED_PREFIX + randomUUID();
      await this.client.set(stampKey, evicted, MIN_STAMP_TTL_MS);
      const now = await this.client.get(stampKey);
      if (now === evicted || (old !== undefined && now !== undefined && now !== old)) return;
    }
    throw new Error('The store did not take the eviction.');
  }

  private parseEntry(text: string, stamps: readonly string[], place: string): Entry | undefined {
    try {
      const stored = JSON.parse(text) as Stored;
      const isCurrent = stored.version === FORMAT_VERSION && String(stored.stamps) === String(stamps);
      return isCurrent ? { kind: stored.kind, value: decode(stored.value) } : undefined;
    } catch {
      // The parser's own message would quote the entry.
      this.client.warn(`An entry of ${place} is replaced.`, new Error('It could not be decoded.'));
      return undefined;
    }
  }

  private async save(
    entryKey: string,
    entry: Entry,
    stamps: string[],
    ttlMs: number,
    place: string,
  ): Promise<void> {
    try {
      const stored: Stored = {
        version: FORMAT_VERSION,
        stamps,
        kind: entry.kind,
        value: encode(entry.value),
      };
      await this.client.inTime(this.client.set(entryKey, JSON.stringify(stored), ttlMs));
    } catch (error) {
      const reason =
        error instanceof NotEncodable
          ? 'it would not come back from the store as it is. Return plain data.'
          : 'the store could not be written.';
      this.client.warn(`A result of ${place} is not cached, because ${reason}`, error);
    }
  }

  private stampKey(name: string, key: string | undefined): string {
    return this.storeKey('stamp', JSON.stringify([name, key ?? null]));
  }

  /** Always hashed: arguments may be secret, and may hold what a store reads as a pattern or a separator. */
  private storeKey(kind: 'entry' | 'stamp', id: string): string {
    return `${this.namespace}:${kind}:${hash(id)}`;
  }
}
