import { checkOptions } from '../../options/check-options.js';
import { required, withMethods } from '../../options/option-rules.js';
import { KEEP_FOR, LockStore, type LastingRelease } from './lock-store.js';
import { RedisLease, type RedisClient } from './redis-lease.js';

/** Every release must use this prefix, so that two of them exclude each other during a deploy. Redis has it after `mutex:`. */
const PREFIX = 'nestjs-advisor:';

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
    const lease = new RedisLease(this.client, PREFIX + key, onLost);
    if (!(await lease.tryAcquire())) return undefined;
    const lasting: LastingRelease = { [KEEP_FOR]: (ms) => lease.keepFor(ms) };
    return Object.assign(() => lease.release(), lasting);
  }
}
