import { NotEncodable, type Encoded } from '../encoding.js';
import type { Address, Eviction } from '../keys/address.js';
import { hash } from '../keys/key-encoder.js';
import type { Entry, EntryStore, Lookup, Miss } from './entry-store.js';
import { UnlistedClass, type ResultCodec } from './result-codec.js';
import { invalidateStamp, readStamp } from './stamps.js';
import type { StoreClient } from './store-client.js';
import { StoreHealth } from './store-health.js';

const FORMAT_VERSION = 1;

/** The fields that may be missing came later. A reader that does not know them passes them over. */
interface Stored {
  readonly version: number;
  /** The stamps of its cache and its key when the method began. */
  readonly stamps: readonly string[];
  /** That of its loose key, if that is another. */
  readonly looseStamp?: string;
  /** Stores do not agree on the unit of a TTL. */
  readonly expiresAt?: number;
  readonly kind: Entry['kind'];
  readonly value: Encoded;
}

type Stamps = Pick<Stored, 'stamps' | 'looseStamp'>;

/** Beyond this many keys of one cache, all of it is evicted when the store is back. */
const MAX_OWED_KEYS = 200;
const NOT_SAVED: Miss = { save: () => undefined };

/**
 * Entries in a store that several machines share. A named cache, and each key in it, has a random stamp there.
 * An entry counts only while the stamps read before its method ran are still in place, and an eviction replaces
 * a stamp. So `all` needs no scan, and a slow read on any machine cannot bring an old value back.
 */
export class RemoteEntryStore implements EntryStore {
  private readonly health: StoreHealth;
  /** Evictions that failed, by cache. They are made up for before the store is read again. `undefined` is all keys. */
  private readonly owed = new Map<string, ReadonlySet<string | undefined>>();
  private makingUp: Promise<void> | undefined;
  private isTryingEviction = false;

  constructor(
    private readonly client: StoreClient,
    private readonly codec: ResultCodec,
    private readonly namespace: string,
    timeoutMs: number,
  ) {
    this.health = new StoreHealth(timeoutMs, () => this.probe());
  }

  async lookUp(address: Address, ttlMs: number, place: string): Promise<Lookup> {
    try {
      if (this.health.outage) throw this.health.outage.error;
      const entryKey = this.storeKey('entry', [address.name ?? null, address.owner.name, address.key]);
      const [text, stamps] = await this.health.inTime(
        Promise.all([this.client.get(entryKey), this.stampsOf(address, ttlMs)]),
      );
      const hit = text === undefined ? undefined : this.entryIn(text, stamps, place);
      return hit ? { hit } : { save: (entry) => this.save(entryKey, entry, stamps, ttlMs, place) };
    } catch (error) {
      this.client.warn(`${place} runs uncached, because the store could not be read.`, error);
      return NOT_SAVED;
    }
  }

  async evict({ name, keys }: Eviction): Promise<void> {
    const { outage } = this.health;
    const all = keys ?? [undefined];
    try {
      // The store may be back before a probe has noticed, so one eviction at a time still tries.
      // Once it has answered they all do, or under load there would always be more to make up for.
      if (outage && this.isTryingEviction && !this.makingUp) throw outage.error;
      const work = this.invalidate(name, all);
      if (outage) {
        this.isTryingEviction = true;
        const end = (): void => void (this.isTryingEviction = false);
        work.then(end, end);
      }
      await this.health.inTime(work);
    } catch (error) {
      this.owe(name, all);
      this.health.noteOutage(error);
      throw error;
    }
  }

  open(): void {
    this.health.open();
    this.client.open();
  }

  close(): void {
    for (const name of this.owed.keys()) {
      this.client.warn(
        `The app closed before the store took an eviction from "${name}". Old entries may be served until they expire.`,
      );
    }
    this.health.close();
    this.client.close();
  }

  private owe(name: string, keys: readonly (string | undefined)[]): void {
    const owed = new Set([...(this.owed.get(name) ?? []), ...keys]);
    this.owed.set(name, owed.size > MAX_OWED_KEYS || owed.has(undefined) ? new Set([undefined]) : owed);
  }

  private async probe(): Promise<void> {
    await this.client.get(`${this.namespace}:probe`);
    // A client that has reconnected answers all its probes at once.
    await (this.makingUp ??= this.makeUpAndRecover().finally(() => (this.makingUp = undefined)));
  }

  private async makeUpAndRecover(): Promise<void> {
    while (this.owed.size > 0) {
      for (const [name, keys] of this.owed) {
        await this.health.inTime(this.invalidate(name, [...keys])).catch((error: unknown) => {
          // So many keys may never fit in the time.
          this.owe(name, [undefined]);
          throw error;
        });
        if (this.owed.get(name) === keys) this.owed.delete(name);
      }
    }
    this.health.noteRecovery();
  }

  private invalidate(name: string, keys: readonly (string | undefined)[]): Promise<unknown> {
    return Promise.all(
      keys.map((key) =>
        invalidateStamp(this.client, this.stampKey(name, key), this.stampKey(name, undefined)),
      ),
    );
  }

  private async stampsOf(address: Address, ttlMs: number): Promise<Stamps> {
    const { name, key } = address;
    if (name === undefined) return { stamps: [] };
    const keys = [undefined, key, ...(address.looseKey === key ? [] : [address.looseKey])];
    const stamps = await Promise.all(
      keys.map((one) => readStamp(this.client, this.stampKey(name, one), ttlMs)),
    );
    return { stamps: stamps.slice(0, 2), looseStamp: stamps[2] };
  }

  private entryIn(text: string, { stamps, looseStamp }: Stamps, place: string): Entry | undefined {
    try {
      const stored = JSON.parse(text) as Stored;
      const isCurrent =
        stored.version === FORMAT_VERSION &&
        String(stored.stamps) === String(stamps) &&
        (stored.looseStamp ?? looseStamp) === looseStamp &&
        Date.now() <= (stored.expiresAt ?? Infinity);
      return isCurrent ? { kind: stored.kind, value: this.codec.decode(stored.value) } : undefined;
    } catch (error) {
      // The parser's own message would quote the entry.
      this.client.warn(
        `An entry of ${place} is replaced. ${error instanceof UnlistedClass ? error.message : 'It could not be decoded.'}`,
      );
      return undefined;
    }
  }

  private async save(
    entryKey: string,
    { kind, value }: Entry,
    stamps: Stamps,
    ttlMs: number,
    place: string,
  ): Promise<void> {
    if (this.health.outage) return;
    try {
      const stored: Stored = {
        version: FORMAT_VERSION,
        ...stamps,
        expiresAt: Date.now() + ttlMs,
        kind,
        value: this.codec.encode(value),
      };
      await this.health.inTime(this.client.set(entryKey, JSON.stringify(stored), ttlMs));
    } catch (error) {
      const problem = `A result of ${place} is not cached, because`;
      if (error instanceof NotEncodable) this.client.warn(`${problem} it holds ${error.message}.`);
      else this.client.warn(`${problem} the store could not be written.`, error);
    }
  }

  private stampKey(name: string, key: string | undefined): string {
    return this.storeKey('stamp', [name, key ?? null]);
  }

  /** Always hashed: arguments may be secret, and may hold what a store reads as a pattern or a separator. */
  private storeKey(kind: 'entry' | 'stamp', parts: readonly (string | null)[]): string {
    return `${this.namespace}:${kind}:${hash(JSON.stringify(parts))}`;
  }
}
