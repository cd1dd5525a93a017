import { AdviceUsageError, type Call, type Site } from '../../core.js';
import { isAsyncFunction } from '../../reflect/objects.js';
import { fullNameOf } from '../../options/method-checks.js';
import { warnOnce } from '../../logging/say-once.js';
import { MAX_TTL_MS, type CacheableOptions, type CacheAdviceOptions } from './cache-options.js';
import { Address, askForKey, encodeLeading, keyValuesOf, type Partition } from './keys/address.js';
import { checkTags, MAX_TAGS_OF_ENTRY } from './keys/tags.js';
import { currentTenant, SHARED } from './keys/tenants.js';
import type { Flight } from './flights.js';
import { hazardOf } from './result-hazards.js';
import { Sharing } from './sharing.js';
import type { Entry, LookupOptions, Miss } from './stores/entry-store.js';
import { openTransaction } from './transactions.js';

const DEFAULT_TTL_MS = 60_000;
/**
 * What a `ttlMs` function is assumed to give. A remote store writes an entry's stamps, with a TTL, before the method
 * runs.
 */
const FIRST_GUESS_TTL_MS = 3_600_000;

/** One `@Cacheable` method: where the result of each call is kept, whether, and for how long. */
export class CachedMethod {
  readonly options: CacheableOptions & Required<Pick<CacheableOptions, 'ttlMs'>>;
  /** The details of the method's events. */
  readonly eventDetails: { readonly name: string };
  readonly returns: Site['returns'];
  readonly isAsync: boolean;
  /** How long a run of the method may be joined by later calls. */
  readonly joinableMs: number;
  readonly staleMs: number;
  /** Whether the last run gave a plain value. */
  isSynchronous = false;
  /** Only a `shared` method has one. */
  readonly sharing: Sharing | undefined;
  /** Whether each tenant has entries of its own. */
  readonly isPerTenant: boolean;
  /** As in "Cacheable on Users#find". */
  private readonly title: string;
  private maxTtlMs: number;

  constructor(
    site: Site,
    options: CacheableOptions,
    private readonly partitionOf: (call: Call) => Partition,
    private readonly isInMemory: boolean,
    private readonly tenantOption: CacheAdviceOptions['tenant'],
  ) {
    const {
      name,
      key,
      tags,
      when,
      bypass,
      refresh,
      inTransaction,
      ttlMs = DEFAULT_TTL_MS,
      staleMs = 0,
    } = options;
    // With the same fields for every method, a hit reads them faster.
    this.options = { name, key, tags, when, bypass, refresh, inTransaction, ttlMs };
    this.title = `Cacheable on ${fullNameOf(site)}`;
    this.returns = site.returns;
    this.isAsync = isAsyncFunction(site.handler);
    this.eventDetails = { name: name ?? fullNameOf(site) };
    this.joinableMs = typeof ttlMs === 'number' ? ttlMs : DEFAULT_TTL_MS;
    this.maxTtlMs = typeof ttlMs === 'number' ? ttlMs : FIRST_GUESS_TTL_MS;
    this.staleMs = staleMs;
    this.sharing = options.shared ? new Sharing(fullNameOf(site)) : undefined;
    this.isPerTenant = tenantOption !== undefined && !options.shared;
  }

  /** A transaction sees its own writes, which may be rolled back, and which no entry has. */
  isBarredByTransaction(): boolean {
    return openTransaction() !== undefined && !this.options.inTransaction;
  }

  /** Whether the present code works for another tenant than the entry's, or for none. */
  isOfOtherTenant({ tenant }: Address): boolean {
    return this.isPerTenant && currentTenant(this.tenantOption) !== tenant;
  }

  /** Gives nothing if it is not known whom the result fits, so that the call must run uncached. */
  addressOf(call: Call): Address | undefined {
    if (this.sharing) return this.sharing.isRefuted ? undefined : this.addressFor(SHARED, call);
    if (!this.isPerTenant) return this.addressFor(undefined, call);
    const tenant = currentTenant(this.tenantOption);
    return tenant === undefined ? undefined : this.addressFor(tenant, call);
  }

  private addressFor(tenant: string | undefined, call: Call): Address {
    const { name, key, tags } = this.options;
    const { encoded, fault } = encodeLeading(keyValuesOf(call, key, 'Cacheable'));
    if (fault) throw askForKey('Cacheable', call, fault, encoded.length);
    const checkedTags = tags && checkTags(tags(call), MAX_TAGS_OF_ENTRY, this.title);
    return new Address(name, this.partitionOf(call), encoded, checkedTags, tenant);
  }

  lookupOptions(caller: Call, isRefresh: boolean): LookupOptions {
    return { caller, maxTtlMs: this.maxTtlMs, staleMs: this.staleMs, isRefresh };
  }

  /** Stores the result of a flight, unless the options refuse it or its entry was evicted during the flight. */
  keep(call: Call, entry: Entry, miss: Miss, flight: Flight): Promise<void> | undefined {
    const hazard = hazardOf(entry.value);
    if (hazard === 'readOnce') throw readOnceRefusal(call);
    if (hazard === 'maybeReadOnce') {
      flight.isShareable = false;
      return this.warn(
        `A result of ${fullNameOf(call)} is not cached, because it is or holds an async iterable, which the first ` +
          'caller might use up. Cache a method that returns the items in an array.',
      );
    }
    // The caller's next read must not find an entry that is older than this result.
    if (!flight.mayKeep) return flight.rivals.saving;
    const ttlMs = this.ttlOf(entry.value, call);
    if (ttlMs <= 0) return undefined;
    if (hazard === 'managedEntity' && this.isInMemory) {
      this.warn(
        `${this.title} keeps a MikroORM entity, which belongs to the entity manager that loaded it. ` +
          'If a later request changes it and flushes, the update is lost. Return wrap(entity).toObject(), or cache the id.',
      );
    }
    this.maxTtlMs = Math.max(this.maxTtlMs, ttlMs);
    return flight.save(() => miss.save(entry, ttlMs));
  }

  private ttlOf(result: unknown, call: Call): number {
    const { when, ttlMs } = this.options;
    if (when && !when(result, call)) return 0;
    const ms: unknown = typeof ttlMs === 'number' ? ttlMs : ttlMs(result, call);
    if (typeof ms === 'number' && ms <= MAX_TTL_MS) return ms;
    throw new AdviceUsageError(
      `The "ttlMs" of ${this.title} gave ${typeof ms === 'number' ? ms : typeof ms}. ` +
        `Return a number of milliseconds up to ${MAX_TTL_MS}, or 0 to keep nothing.`,
    );
  }

  private warn(message: string): undefined {
    return void warnOnce(this, message, 'Cacheable');
  }
}

export function readOnceRefusal(call: Call): AdviceUsageError {
  return new AdviceUsageError(
    `Cacheable cannot keep the result of ${fullNameOf(call)}: it is or holds a stream, a StreamableFile, a Response, ` +
      'a generator or a Subject, which can be read only once. Cache a method that returns the data, such as a Buffer.',
  );
}
