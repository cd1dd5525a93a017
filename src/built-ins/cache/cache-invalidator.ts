import { Inject, Injectable } from '@nestjs/common';
import { AdviceUsageError } from '../../core.js';
import { checkOptions } from '../../options/check-options.js';
import { aName, anything, required } from '../../options/option-rules.js';
import { Caches, logFailedEviction } from './caches.js';
import { argumentListsOfKey, encodeLeading, evictionOf } from './keys/address.js';

/** Evicts from code that no decorator fits, such as an ORM's subscriber or an event handler. */
@Injectable()
export class CacheInvalidator {
  /** @internal */
  constructor(@Inject(Caches) private readonly caches: Caches) {}

  /** Removes the entries for a key: the cached method's `key`, its only argument, or the list of its arguments. */
  async evict(name: string, key: unknown): Promise<void> {
    checkOptions({ name, key }, { name: required(aName), key: required(anything) }, 'CacheInvalidator#evict');
    const { encoded, fault } = encodeLeading([key]);
    if (fault) {
      throw new AdviceUsageError(
        `CacheInvalidator#evict cannot make a key of ${fault.message}. Give it plain data, such as an id.`,
      );
    }
    await this.caches.evict(evictionOf(name, argumentListsOfKey(encoded[0]!)));
  }

  /** Removes every entry of the cache with this name. */
  async evictAll(name: string): Promise<void> {
    checkOptions({ name }, { name: required(aName) }, 'CacheInvalidator#evictAll');
    await this.caches.evict({ name });
  }

  /** Runs work that begins and ends a transaction, as `@CacheTransaction()` runs a method. */
  async transaction<Result>(work: () => Result | PromiseLike<Result>): Promise<Result> {
    const transaction = this.caches.beginTransaction();
    let result: Result;
    try {
      result = await transaction.enter(() => Promise.resolve(work()));
    } catch (error) {
      await this.caches.endTransaction(transaction)?.catch(logFailedEviction);
      throw error;
    }
    await this.caches.endTransaction(transaction);
    return result;
  }
}
