import { randomUUID } from 'node:crypto';
import { Mutex, type LockOptions } from 'redis-semaphore';

/** The commands of an ioredis client that redis-semaphore uses. */
export type RedisClient = ConstructorParameters<typeof Mutex>[0];

/** How long Redis keeps a lock that is not renewed. */
const LEASE_MS = 10_000;
/** Often enough that the lease survives one failed renewal. */
const RENEW_MS = 3000;
/** When an unrenewed lease counts as lost: a little early, so that the call is told before another process can get the lock. */
const TRUSTED_MS = 9000;
/** How long after a request it is first sent again. Each further pause is twice as long. */
const RESEND_MS = 250;

/** A mutex with these options sends one request. Its own renewals would end the process with an unhandled rejection. */
const ONE_REQUEST: LockOptions = { refreshInterval: 0, acquireAttemptsLimit: 1, retryInterval: 0 };

/**
 * One attempt to hold a mutex of redis-semaphore: a key that expires, with a random id of the holder as its value.
 * Redis may have run a request whose answer is an error, or never comes. So each request is safe to send twice, and
 * whenever Redis may have a lock that nobody holds, it is told to free it until it answers.
 */
export class RedisLease {
  private readonly id = randomUUID();
  private trustedUntil = 0;
  private keptUntil = 0;
  private renewals: NodeJS.Timeout | undefined;
  private expiry: NodeJS.Timeout | undefined;
  private lastFailure: unknown;
  private isOver = false;

  constructor(
    private readonly client: RedisClient,
    private readonly key: string,
    private readonly onLost: (cause: Error) => void,
  ) {}

  async tryAcquire(): Promise<boolean> {
    const askedAt = performance.now();
    let isCertainlyRefused = false;
    try {
      let requests = 0;
      const isGranted = await sendUntilAnswered('until-failure', () => {
        requests++;
        return this.ask();
      });
      // A refusal of one request says nothing of another that is still on its way.
      isCertainlyRefused = isGranted === false && requests === 1;
      if (!isGranted) return false;
      // After a slow answer, too little of the lease may be left to reach its first renewal.
      if (performance.now() - askedAt <= RENEW_MS) this.trustFrom(askedAt);
      else if (!(await sendUntilAnswered('until-failure', () => this.renew()))) return false;
      this.renewals = setInterval(() => this.renewInBackground(), RENEW_MS).unref();
      return true;
    } finally {
      // The caller hears of the failure that led here. If this fails too, the lease expires.
      if (!this.renewals && !isCertainlyRefused) this.free().catch(() => undefined);
    }
  }

  /** Keeps the lock for `ms` from now, whatever becomes of this process. */
  keepFor(ms: number): void {
    this.keptUntil = Math.max(this.keptUntil, performance.now() + ms);
    if (!this.isOver && this.keptUntil > this.trustedUntil) this.renewInBackground();
  }

  release(): Promise<void> {
    // Work that blocks the event loop can end before the expiry timer has fired.
    if (performance.now() > this.trustedUntil) this.expire();
    return this.free();
  }

  private get keptMs(): number {
    return Math.ceil(this.keptUntil - performance.now());
  }

  /** Gives `undefined` if the lock is taken, and Redis has failed to say by whom. */
  private async ask(): Promise<boolean | undefined> {
    try {
      if (await this.mutex({ lockTimeout: LEASE_MS }).tryAcquire()) return true;
    } catch (error) {
      if (await this.isHolder().catch(() => false)) return true;
      throw error;
    }
    // After a reconnection ioredis sends a request again, which is then refused because of its own first grant.
    return this.isHolder().catch(() => undefined);
  }

  /** Only the holder can renew a lease, so a renewal tells. */
  private isHolder(): Promise<boolean> {
    return this.setTimeLeft(this.isOver ? this.keptMs : Math.max(LEASE_MS, this.keptMs));
  }

  /** If the lock is still this holder's, sets the time that it has left, or frees it. Says whether the holder has it then. */
  private async setTimeLeft(ms: number): Promise<boolean> {
    if (ms > 0) return this.mutex({ acquiredExternally: true, lockTimeout: ms }).tryAcquire();
    await this.mutex({ acquiredExternally: true }).release();
    return false;
  }

  private mutex(options: LockOptions): Mutex {
    return new Mutex(this.client, this.key, { ...ONE_REQUEST, identifier: this.id, ...options });
  }

  private async free(): Promise<void> {
    this.end();
    await sendUntilAnswered('despite-failure', () => this.setTimeLeft(this.keptMs));
  }

  private async renew(): Promise<boolean> {
    const askedAt = performance.now();
    const isRenewed = await this.isHolder();
    if (isRenewed && !this.isOver) this.trustFrom(askedAt);
    return isRenewed;
  }

  private renewInBackground(): void {
    this.renew().then(
      (isRenewed) => isRenewed || this.lose('Redis no longer has the lease.'),
      // The lease holds until it expires, and the next renewal may get through.
      (error: unknown) => (this.lastFailure = error),
    );
  }

  /** Counts the lease from the request, since Redis cannot have started it any earlier. */
  private trustFrom(askedAt: number): void {
    this.trustedUntil = Math.max(this.trustedUntil, askedAt + TRUSTED_MS);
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
    clearInterval(this.renewals);
  }
}

/**
 * Sends a request again and again, for the length of a lease at most. Settles as the first of them does.
 * With `'despite-failure'` it goes on sending after it has rejected.
 */
function sendUntilAnswered<Answer>(
  persistence: 'until-failure' | 'despite-failure',
  request: () => Promise<Answer>,
): Promise<Answer> {
  return new Promise((resolve, reject) => {
    let timer: NodeJS.Timeout | undefined;
    const stop = (): void => clearTimeout(timer);
    const send = (pauseMs: number): void => {
      // The pauses so far, with this one, add up to nearly twice this one.
      if (2 * pauseMs < LEASE_MS) timer = setTimeout(send, pauseMs, 2 * pauseMs).unref();
      const answer = request();
      answer.then(stop, persistence === 'until-failure' ? stop : () => undefined);
      answer.then(resolve, reject);
    };
    send(RESEND_MS);
  });
}
