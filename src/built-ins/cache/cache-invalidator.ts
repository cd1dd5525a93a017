import { Inject, Injectable } from '@nestjs/common';
import { AdviceUsageError } from '../../core.js';
import { EventBus } from '../../events/event-bus.js';
import { checkOptions } from '../../options/check-options.js';
import { aName, anything, required } from '../../options/option-rules.js';
import { Caches } from './caches.js';
import { encodeLeading } from './keys/address.js';
import { argumentListsOfKey, evictionOf, type Eviction } from './keys/eviction.js';
import { checkTags, MAX_TAGS_OF_EVICTION, TAG_CACHE } from './keys/tags.js';
import { currentTenant } from './keys/tenants.js';
import { logFailedEviction } from './repeats.js';
import type { Caller } from './stores/entry-store.js';
import { DeclaredTransaction } from './transactions.js';

/** Evicts from code that no decorator fits, such as an ORM's subscriber or an event handler. */
@Injectable()
export class CacheInvalidator {
  /** @internal */
  constructor(
    @Inject(Caches) private readonly caches: Caches,
    @Inject(EventBus) private readonly events: EventBus,
  ) {}

  /** Removes the entries for a key: the cached method's `key`, its only argument, or the list of its arguments. */
  async evict(name: string, key: unknown): Promise<void> {
    checkOptions({ name, key }, { name: required(aName), key: required(anything) }, 'CacheInvalidator#evict');
    const { encoded, fault } = encodeLeading([key]);
    if (fault) {
      throw new AdviceUsageError(
        `CacheInvalidator#evict cannot make a key of ${fault.message}. Give it plain data, such as an id.`,
      );
    }
    await this.send(evictionOf(name, argumentListsOfKey(encoded[0]!)), 'evict');
  }

  /** Removes every entry of the cache with this name. */
  async evictAll(name: string): Promise<void> {
    checkOptions({ name }, { name: required(aName) }, 'CacheInvalidator#evictAll');
    await this.send({ name }, 'evictAll');
  }

  /** Removes every entry that has one of these tags, from all caches. */
  async evictTags(tags: readonly string[]): Promise<void> {
    const keys = checkTags(tags, MAX_TAGS_OF_EVICTION, 'CacheInvalidator#evictTags');
    await this.send({ name: TAG_CACHE, keys }, 'evictTags');
  }

  /** Runs work that begins and ends a transaction, as `@CacheTransaction()` runs a method. */
  async transaction<Result>(work: () => Result | PromiseLike<Result>): Promise<Result> {
    const transaction = new DeclaredTransaction();
    let result: Result;
    try {
      result = await transaction.run(() => Promise.resolve(work()));
    } catch (error) {
      await transaction.end()?.catch(logFailedEviction);
      throw error;
    }
    await this.caches.outcomeOf(transaction.end(), transaction.watch);
    return result;
  }

  /** These methods are not advised, so there is no `call` to report their events. */
  private send(eviction: Eviction, methodName: string): Promise<unknown> | undefined {
    const source = { className: 'CacheInvalidator', methodName };
    const caller: Caller = { ...source, emit: (type, details) => this.events.emit(source, type, details) };
    const tenant = currentTenant(this.caches.options.tenant);
    return this.caches.outcomeOf(this.caches.evict([{ ...eviction, tenant }], caller));
  }
}
