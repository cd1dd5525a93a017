import { describeThrown } from '../../errors/thrown.js';
import { LogWriter } from '../../support/logs/log-writer.js';

/** A Keyv instance, or the cache-manager instance behind Nest's `CACHE_MANAGER`. */
export interface CacheStore {
  /** Gives what was set, or nothing. */
  get(key: string): Promise<unknown>;
  /** Keeps the text for `ttlMs`. */
  set(key: string, value: string, ttlMs?: number): Promise<unknown>;
}

interface Emitter {
  on?(event: 'error', listener: (error: unknown) => void): unknown;
  off?(event: 'error', listener: (error: unknown) => void): unknown;
}

const WARNING_INTERVAL_MS = 10_000;

/** Talks to a remote store with a bounded wait, and warns of its troubles without flooding the log. */
export class StoreClient {
  private readonly logger = new LogWriter('CallCache');
  private readonly warnedAt = new Map<string, number>();
  private connected: CacheStore | undefined;

  /** @param find gives the store, which may be a provider that did not exist yet when this was made */
  constructor(
    private readonly find: () => CacheStore,
    private readonly timeoutMs: number,
  ) {}

  get store(): CacheStore {
    if (this.connected) return this.connected;
    this.connected = this.find();
    // By default Keyv turns a failure into a miss and an event.
    for (const emitter of this.emitters()) emitter.on?.('error', this.onError);
    return this.connected;
  }

  async get(key: string): Promise<string | undefined> {
    const value = await this.store.get(key);
    return typeof value === 'string' ? value : undefined;
  }

  async set(key: string, value: string, ttlMs: number): Promise<void> {
    if ((await this.store.set(key, value, Math.ceil(ttlMs))) === false) {
      throw new Error('The store refused a write.');
    }
  }

  inTime<Result>(work: Promise<Result>): Promise<Result> {
    return new Promise((resolve, reject) => {
      const timer = setTimeout(
        () => reject(new Error(`The store did not answer in ${this.timeoutMs} ms.`)),
        this.timeoutMs,
      );
      void work.then(resolve, reject).finally(() => clearTimeout(timer));
    });
  }

  warn(problem: string, error: unknown): void {
    const now = Date.now();
    if (now - (this.warnedAt.get(problem) ?? -Infinity) < WARNING_INTERVAL_MS) return;
    this.warnedAt.set(problem, now);
    this.logger.report('warn', `${problem} ${describeThrown(error)}`);
  }

  close(): void {
    for (const emitter of this.emitters()) emitter.off?.('error', this.onError);
  }

  private readonly onError = (error: unknown): void => this.warn('The cache store failed.', error);

  private emitters(): Emitter[] {
    const store = this.connected as (Emitter & { stores?: Emitter[] }) | undefined;
    return store ? (store.stores ?? [store]) : [];
  }
}
