import { describeThrown } from '../../../errors/thrown.js';
import { LogWriter } from '../../../logging/log-writer.js';

/** A Keyv instance, or the cache-manager instance behind Nest's `CACHE_MANAGER`. */
export interface CacheStore {
  /** Gives what was set, or nothing. */
  get(key: string): Promise<unknown>;
  /** Keeps the text for `ttlMs`. */
  set(key: string, value: string, ttlMs?: number): Promise<unknown>;
}

interface StoreExtras {
  on?(event: 'error', listener: (error: unknown) => void): unknown;
  off?(event: 'error', listener: (error: unknown) => void): unknown;
  /** Keyv's name for it, and cache-manager's. */
  delete?(key: string): Promise<unknown>;
  del?(key: string): Promise<unknown>;
  stores?: StoreExtras[];
}

/** The store is there, and did not take a write. */
export class WriteRefused extends Error {}

const WARNING_INTERVAL_MS = 10_000;

/** Talks to a remote store, whose failures it does not let pass for misses, and warns without flooding the log. */
export class StoreClient {
  private readonly logger = new LogWriter('Cacheable');
  private readonly warnedAt = new Map<string, number>();
  private connected: (CacheStore & StoreExtras) | undefined;
  /** By default Keyv turns a failure into a miss and an event. Each event replaces one of these. */
  private lastFailure = { error: undefined as unknown };
  private lastRefusal = { error: undefined as unknown };

  /** @param find gives the store, which may be a provider that did not exist yet when this was made */
  constructor(private readonly find: () => CacheStore) {}

  /** Throws if what was given as the store is none. */
  open(): void {
    this.connect();
  }

  /** A Redis that is full refuses writes, and still answers. */
  get isFull(): boolean {
    return describeThrown(this.lastRefusal.error).includes('OOM');
  }

  async get(key: string): Promise<string | undefined> {
    const before = this.lastFailure;
    const value = await this.connect().get(key);
    if (typeof value === 'string') return value;
    if (this.lastFailure !== before) throw this.lastFailure.error;
    return undefined;
  }

  async set(key: string, value: string, ttlMs: number): Promise<void> {
    const before = this.lastRefusal;
    let answer: unknown;
    try {
      answer = await this.connect().set(key, value, Math.ceil(ttlMs));
    } catch (cause) {
      this.lastRefusal = { error: cause };
      throw new WriteRefused(`The store refused a write, with ${describeThrown(cause)}`, { cause });
    }
    if (answer === false || this.lastRefusal !== before) throw new WriteRefused('The store refused a write.');
  }

  async delete(key: string): Promise<void> {
    const store = this.connect();
    await (store.delete ?? store.del)?.call(store, key);
  }

  warn(problem: string, error?: unknown): void {
    const now = Date.now();
    if (now - (this.warnedAt.get(problem) ?? -Infinity) < WARNING_INTERVAL_MS) return;
    this.warnedAt.set(problem, now);
    this.logger.report('warn', error === undefined ? problem : `${problem} ${describeThrown(error)}`);
  }

  close(): void {
    for (const emitter of this.emitters()) emitter.off?.('error', this.onError);
    this.connected = undefined;
  }

  private readonly onError = (error: unknown): void => {
    this.lastRefusal = { error };
    if (!this.isFull) this.lastFailure = { error };
    this.warn('The cache store failed.', error);
  };

  private connect(): CacheStore & StoreExtras {
    if (this.connected) return this.connected;
    this.connected = this.find();
    for (const emitter of this.emitters()) emitter.on?.('error', this.onError);
    return this.connected;
  }

  private emitters(): StoreExtras[] {
    const store = this.connected;
    return Array.isArray(store?.stores) ? store.stores : store ? [store] : [];
  }
}
