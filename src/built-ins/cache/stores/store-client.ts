import { describeThrown } from '../../../errors/thrown.js';
import { LogWriter } from '../../../logging/log-writer.js';
import { isFirstTime } from '../../../logging/say-once.js';
import { SilenceTimeout } from './silence-timeout.js';

/** A Keyv instance, or the cache-manager instance behind Nest's `CACHE_MANAGER`. */
export interface CacheStore {
  /** Gives what was set, or nothing. */
  get(key: string): Promise<unknown>;
  /** Keeps the text for `ttlMs`. */
  set(key: string, value: string, ttlMs?: number): Promise<unknown>;
}

/** What Keyv has beyond `get` and `set`. */
interface KeyvExtras {
  getMany?(keys: string[]): Promise<unknown[]>;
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
const MAX_KEYS_PER_READ = 100;

/** Sends commands to the user's store, each with a timeout, and throws the failures that Keyv would turn into misses. */
export class StoreClient {
  readonly timeout: SilenceTimeout;
  private connected: Store | undefined;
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
    const size = this.batchReader() ? MAX_KEYS_PER_READ : 1;
    const reads = Array.from({ length: Math.ceil(keys.length / size) }, (_, index) =>
      this.timeout.limit(this.read(keys.slice(index * size, (index + 1) * size))),
    );
    return (await Promise.all(reads)).flat();
  }

  /** A read without a timeout, which settles only when the store has answered. */
  ping(key: string): Promise<unknown> {
    return this.read([key]);
  }

  set(key: string, text: string, ttlMs: number): Promise<void> {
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

  private async read(keys: string[]): Promise<(string | undefined)[]> {
    const before = this.lastReadFailure;
    const values =
      keys.length === 1 ? [await this.connect().get(keys[0]!)] : await this.batchReader()!.getMany!(keys);
    return keys.map((_, index) => {
      const value = values[index];
      if (typeof value === 'string') return value;
      if (this.lastReadFailure !== before) throw this.lastReadFailure.error;
      return undefined;
    });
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

  /** The Keyv that reads many keys in one command. Only cache-manager itself knows how to read several tiers. */
  private batchReader(): KeyvExtras | undefined {
    this.connect();
    const [keyv, secondTier] = this.keyvs();
    return keyv?.getMany && !secondTier ? keyv : undefined;
  }

  private readonly onError = (error: unknown): void => {
    this.lastWriteFailure = { error };
    if (!this.isFull) this.lastReadFailure = { error };
    this.warn('The cache store failed.', error);
  };

  private connect(): Store {
    if (this.connected) return this.connected;
    this.connected = this.findStore();
    for (const keyv of this.keyvs()) keyv.on?.('error', this.onError);
    return this.connected;
  }

  private keyvs(): KeyvExtras[] {
    const store = this.connected;
    return Array.isArray(store?.stores) ? store.stores : store ? [store] : [];
  }
}
