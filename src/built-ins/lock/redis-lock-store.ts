import { Mutex } from 'redis-semaphore';
import { checkOptions } from '../../options/check-options.js';
import { required, withMethods } from '../../options/option-rules.js';
import { LockStore } from './lock-store.js';

/** The commands of an ioredis client that redis-semaphore uses. */
type RedisClient = ConstructorParameters<typeof Mutex>[0];

const NAMESPACE = 'nestjs-advisor:';
/** How long Redis keeps a lock that is not renewed. */
const LEASE_MS = 10_000;
/** Often enough that the lease survives one failed renewal. */
const RENEW_MS = 3000;
/** When an unrenewed lease counts as lost: a little early, so that the call is told before another process can get the lock. */
const TRUSTED_MS = 9000;

// node-redis has `evalSha` in place of `evalsha`, and would ignore the arguments that make `set` take a lock.
const RULES = { client: required(withMethods('an ioredis client', 'set', 'eval', 'evalsha')) };

/**
 * Keeps the locks of `@Exclusive` in Redis, as leases of ten seconds that are renewed while the method runs.
 * Apps that must not share locks on one Redis each give their client a `keyPrefix`.
 */
export class RedisLockStore extends LockStore {
  /** @param client an ioredis client, which you also close */
  constructor(private readonly client: RedisClient) {
    super();
    checkOptions({ client }, RULES, 'RedisLockStore');
  }

  async tryAcquire(
    key: string,
    onLost: (cause?: unknown) => void,
  ): Promise<(() => Promise<void>) | undefined> {
    const lease = new Lease(this.client, NAMESPACE + key, onLost);
    return (await lease.tryAcquire()) ? () => lease.release() : undefined;
  }
}

/**
 * A mutex that also notices an outage. redis-semaphore reports a loss only when Redis answers a renewal, and leaves
 * a renewal that fails as an unhandled rejection, which ends the process.
 */
class Lease extends Mutex {
  private trustedUntil = 0;
  private expiry: NodeJS.Timeout | undefined;
  private lastFailure: unknown;
  private isOver = false;

  constructor(
    client: RedisClient,
    key: string,
    private readonly onLost: (cause: Error) => void,
  ) {
    super(client, key, {
      lockTimeout: LEASE_MS,
      refreshInterval: RENEW_MS,
      acquireAttemptsLimit: 1,
      retryInterval: 0,
      onLockLost: () => this.lose('Redis no longer has the lease.'),
    });
  }

  override release(): Promise<void> {
    // Work that blocks the event loop can end before the expiry timer has fired.
    if (performance.now() > this.trustedUntil) this.expire();
    this.end();
    return super.release();
  }

  protected override async _acquire(): Promise<boolean> {
    const askedAt = performance.now();
    if (!(await super._acquire())) return false;
    // After a slow answer, too little of the lease may be left to reach its first renewal.
    if (performance.now() - askedAt > RENEW_MS) return this.renew();
    this.trustFrom(askedAt);
    return true;
  }

  protected override async _refresh(): Promise<boolean> {
    try {
      return await this.renew();
    } catch (error) {
      // The lease holds until it expires, and the next renewal may get through.
      this.lastFailure = error;
      return true;
    }
  }

  private async renew(): Promise<boolean> {
    const askedAt = performance.now();
    const isRenewed = await super._refresh();
    if (isRenewed && !this.isOver) this.trustFrom(askedAt);
    return isRenewed;
  }

  /** Counts the lease from the request, since Redis cannot have started it any earlier. */
  private trustFrom(askedAt: number): void {
    this.trustedUntil = askedAt + TRUSTED_MS;
    this.lastFailure = undefined;
    clearTimeout(this.expiry);
    this.expiry = setTimeout(() => this.expire(), this.trustedUntil - performance.now()).unref();
  }

  private expire(): void {
    this.lose('The lease was not renewed in time.');
  }

  private lose(message: string): void {
    if (this.isOver) return;
    this.end();
    this.onLost(new Error(message, { cause: this.lastFailure }));
  }

  private end(): void {
    this.isOver = true;
    clearTimeout(this.expiry);
    this.stopRefresh();
  }
}
