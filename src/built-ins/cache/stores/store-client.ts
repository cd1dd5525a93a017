import { describeThrown } from '../../../errors/thrown.js';
import { LogWriter } from '../../../logging/log-writer.js';
import { isFirstTime } from '../../../logging/say-once.js';
import { SilenceTimeout } from '../../../time/silence-timeout.js';
import { BatchReader, type KeyvReads } from './batch-reader.js';

/** A Keyv instance, or the cache-manager instance behind Nest's `CACHE_MANAGER`. */
export interface CacheStore {
  /** Gives what was set, or nothing. */
  get(key: string): Promise<unknown>;
  /** Keeps the text for `ttlMs`. */
  set(key: string, value: string, ttlMs?: number): Promise<unknown>;
}

/** What Keyv has beyond `get` and `set`. */
interface KeyvExtras extends KeyvReads {
  delete?(key: string): Promise<unknown>;
  on?(event: 'error', listener: (error: unknown) => void): unknown;
  off?(event: 'error', listener: (error: unknown) => void): unknown;
}

/** What cache-manager has beyond `get` and `set`. */
interface CacheManagerExtras {
  del?(key: string): Promise<unknown>;
  /** Since version 6. */
  stores?: KeyvExtras[];
}

type Store = CacheStore & KeyvExtras & CacheManagerExtras;

/** The store answered, but did not take a write. */
export class WriteRefused extends Error {}

const WARNING_INTERVAL_MS = 10_000;
/** Enough for a tenant's entry that has the most tags, with all its stamps. */
const MAX_KEYS_PER_READ = 250;

/** Sends commands to the user's store, each with a timeout, and throws the failures that Keyv would turn into misses. */
export class StoreClient {
  readonly timeout: SilenceTimeout;
  private connected: Store | undefined;
  private batchReader: BatchReader | undefined;
  private needsGreeting = false;
  private greeting: Promise<unknown> | undefined;
  /** Keyv reports a failure only as an event. A command has failed if one of these objects was replaced meanwhile. */
  private lastReadFailure = { error: undefined as unknown };
  private lastWriteFailure = { error: undefined as unknown };

  /** @param findStore gives the store, which may be a provider that does not exist yet */
  constructor(
    private readonly findStore: () => CacheStore,
    timeoutMs: number,
  ) {
    this.timeout = new SilenceTimeout(timeoutMs);
  }

  /** Throws if the `store` option does not lead to a store. */
  open(): void {
    this.connect();
  }

  /** A Redis that is full refuses writes, and still answers. */
  get isFull(): boolean {
    return describeThrown(this.lastWriteFailure.error).includes('OOM');
  }

  /** Reads the keys in as few commands as the store allows. */
  async get(keys: readonly string[]): Promise<(string | undefined)[]> {
    const greeting = this.greet(keys[0]!);
    if (greeting) await greeting;
    const size = this.batchReader?.canRead(keys[0]!) ? MAX_KEYS_PER_READ : 1;
    const reads = Array.from({ length: Math.ceil(keys.length / size) }, async (_, index) => {
      const batch = keys.slice(index * size, (index + 1) * size);
      return (await this.timeout.limit(this.read(batch))) ?? this.get(batch);
    });
    return (await Promise.all(reads)).flat();
  }

  /** A read without a timeout, which settles only when the store has answered. */
  ping(key: string): Promise<unknown> {
    return this.read([key]);
  }

  async set(key: string, text: string, ttlMs: number): Promise<void> {
    const greeting = this.greet(key);
    if (greeting) await greeting;
    return this.timeout.limit(this.write(key, text, ttlMs));
  }

  async delete(key: string): Promise<void> {
    const store = this.connect();
    await this.timeout.limit(Promise.resolve((store.delete ?? store.del)?.call(store, key)));
  }

  /** Logs each problem at most once in ten seconds. */
  warn(problem: string, error?: unknown): void {
    if (!isFirstTime(this, problem, WARNING_INTERVAL_MS)) return;
    const message = error === undefined ? problem : `${problem} ${describeThrown(error)}`;
    new LogWriter('Cacheable').report('warn', message);
  }

  close(): void {
    for (const keyv of this.keyvs()) keyv.off?.('error', this.onError);
    this.connected = undefined;
  }

  /**
   * Sends a Keyv its first read and its first batch alone, and gives what other commands must wait for. A cluster's
   * client may fail the commands that come while it connects, and those that share a pipeline with a refused batch.
   */
  private greet(key: string): Promise<unknown> | undefined {
    this.connect();
    if (!this.needsGreeting) return this.greeting;
    this.needsGreeting = false;
    const { timeout, batchReader } = this;
    return (this.greeting = timeout
      .limit(this.ping(key))
      .then(() => (batchReader?.canRead(key) ? timeout.limit(this.read([key, `${key}:other`])) : undefined))
      .finally(() => (this.greeting = undefined)));
  }

  /** Gives nothing for a batch that was refused. */
  private async read(keys: string[]): Promise<(string | undefined)[] | undefined> {
    const before = this.lastReadFailure;
    const values = keys.length === 1 ? [await this.readOne(keys[0]!)] : await this.batchReader!.read(keys);
    if (!values) return undefined;
    return keys.map((_, index) => {
      const value = values[index];
      if (typeof value === 'string') return value;
      if (this.lastReadFailure !== before) throw this.lastReadFailure.error;
      return undefined;
    });
  }

  /** Keyv's `get` hides what an adapter throws. Where no batch can show an outage, `getRaw` does. */
  private readOne(key: string): Promise<unknown> {
    const store = this.connect();
    const keyv = this.batchReader?.isRefused ? this.batchReader.keyv : undefined;
    return keyv?.getRaw ? keyv.getRaw(key).then((raw) => raw?.value) : store.get(key);
  }

  private async write(key: string, text: string, ttlMs: number): Promise<void> {
    const before = this.lastWriteFailure;
    let answer: unknown;
    try {
      answer = await this.connect().set(key, text, Math.ceil(ttlMs));
    } catch (cause) {
      this.lastWriteFailure = { error: cause };
      throw new WriteRefused(`The store refused a write, with ${describeThrown(cause)}`, { cause });
    }
    if (answer === false || this.lastWriteFailure !== before) {
      throw new WriteRefused('The store refused a write.');
    }
  }

  private readonly onError = (error: unknown): void => {
    if (this.batchReader?.noteIfRefusal(error)) return;
    this.lastWriteFailure = { error };
    if (!this.isFull) this.lastReadFailure = { error };
    this.warn('The cache store failed.', error);
  };

  private connect(): Store {
    if (this.connected) return this.connected;
    this.connected = this.findStore();
    for (const keyv of this.keyvs()) keyv.on?.('error', this.onError);
    const [first, secondTier] = this.keyvs();
    // Only cache-manager itself knows how to read several tiers.
    this.batchReader = first?.getMany && !secondTier ? BatchReader.of(first) : undefined;
    this.needsGreeting = first?.on !== undefined;
    return this.connected;
  }

  private keyvs(): KeyvExtras[] {
    const store = this.connected;
    return Array.isArray(store?.stores) ? store.stores : store ? [store] : [];
  }
}
