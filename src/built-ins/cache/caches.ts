import { Inject, Injectable } from '@nestjs/common';
import type { OnApplicationBootstrap, OnModuleInit } from '@nestjs/common';
import { ModuleRef } from '@nestjs/core';
import { AdviceUsageError } from '../../core.js';
import { checkOptions } from '../../options/check-options.js';
import { fullNameOf } from '../../options/method-checks.js';
import { LogWriter } from '../../logging/log-writer.js';
import { required } from '../../options/option-rules.js';
import { AppClosing } from '../../module/shutdown/app-closing.js';
import { enclosingTransactions, isInsideTransaction } from '../../transactions/in-force.js';
import type { Transaction } from '../../transactions/transaction.js';
import { aStore, CACHE_OPTIONS, type CacheableOptions, type CacheAdviceOptions } from './cache-options.js';
import { Declarations } from './declarations.js';
import type { Address } from './keys/address.js';
import type { Eviction } from './keys/eviction.js';
import { TAG_CACHE } from './keys/tags.js';
import { Flights } from './flights.js';
import { logFailedEviction, Repeats } from './repeats.js';
import type { Caller, EntryStore } from './stores/entry-store.js';
import { MemoryEntryStore } from './stores/memory-entry-store.js';
import { RemoteEntryStore } from './stores/remote-entry-store.js';
import { ResultCodec } from './stores/result-codec.js';
import { SharedNames } from './stores/shared-names.js';
import { StoreClient, type CacheStore } from './stores/store-client.js';
import { StoreKeys } from './stores/stored-format.js';
import { DECLARED_TRANSACTIONS, type TransactionWatch } from './transactions.js';

/** One app's store, and the flights that are under way on it. */
@Injectable()
export class Caches implements OnModuleInit, OnApplicationBootstrap {
  readonly entries: EntryStore;
  /** `entries` again, if they are in memory, where a hit needs no promise. */
  readonly memory: MemoryEntryStore | undefined;
  readonly flights = new Flights();
  /**
   * The flights that refresh an entry. They are separate, so that a call that could have the old entry never waits for
   * one.
   */
  readonly refreshes = new Flights();
  readonly declarations = new Declarations();
  private readonly evictionCounts = new Map<string | undefined, number>();

  constructor(
    @Inject(CACHE_OPTIONS.token) readonly options: CacheAdviceOptions,
    @Inject(ModuleRef) private readonly moduleRef: ModuleRef,
    @Inject(AppClosing) readonly closing: AppClosing,
    @Inject(SharedNames) names: SharedNames,
  ) {
    const { store, classes = [], maxEntries = 1000, timeoutMs = 500, namespace = 'advisor' } = options;
    refuseSharedDefault(options.cacheable);
    if (store === undefined) this.entries = this.memory = new MemoryEntryStore(maxEntries);
    else {
      const client = new StoreClient(() => this.findStore(store), timeoutMs);
      this.entries = new RemoteEntryStore(
        client,
        new ResultCodec(classes),
        names,
        new StoreKeys(namespace),
        timeoutMs,
      );
    }
    closing.onClose(() => this.entries.close());
  }

  onModuleInit(): void {
    // A token that names no store fails here, and not at the first call.
    this.entries.open?.();
  }

  onApplicationBootstrap(): void {
    for (const warning of this.declarations.takeWarnings()) {
      new LogWriter('Cacheable').report('warn', warning);
    }
  }

  /** A number that changes with each eviction that may concern the address. */
  evictionCountFor({ name, tags }: Address): number {
    const ofTags = tags.length > 0 ? this.evictionCounts.get(TAG_CACHE) : 0;
    return (this.evictionCounts.get(name) ?? 0) + (ofTags ?? 0);
  }

  /**
   * Evicts now, and again after the transactions that are open. It reports one event, once the first is done. Only a
   * remote store gives a promise.
   */
  evict(
    evictions: readonly Eviction[],
    caller: Caller,
    followed: Iterable<Transaction> = enclosingTransactions(),
  ): Promise<unknown> | undefined {
    const nonEmpty = evictions.filter(({ keys }) => keys?.length !== 0);
    if (nonEmpty.length === 0) return undefined;
    const name = nonEmpty.find((eviction) => eviction.name !== TAG_CACHE)?.name ?? fullNameOf(caller);
    const report = (): undefined => void caller.emit('cache-evict', { name });
    DECLARED_TRANSACTIONS.current?.subject!.add(this, nonEmpty, caller);
    for (const transaction of followed) {
      if (transaction.end) continue;
      const repeats = Repeats.after(transaction);
      repeats.add(this, nonEmpty, caller);
      repeats.isDueAfterRollback = true;
    }
    const pending = nonEmpty.flatMap((eviction) => this.apply(eviction, caller) ?? []);
    return pending.length > 0 ? Promise.all(pending).then(report) : report();
  }

  /**
   * Gives what a call waits for, of an eviction that is under way. A failure must neither roll a followed transaction
   * back nor hide its commit, so it is then only reported. The store repeats the eviction when it is back.
   */
  outcomeOf(
    eviction: Promise<unknown> | undefined,
    watch?: TransactionWatch,
    report: (error: unknown) => void = logFailedEviction,
  ): Promise<unknown> | undefined {
    if (!eviction) return undefined;
    const isOfTransaction = watch
      ? watch.mayHaveCommitted || watch.enclosing.size > 0
      : isInsideTransaction();
    return isOfTransaction || this.options.callbackErrors === 'log' ? eviction.catch(report) : eviction;
  }

  /** Evicts once, with no event. */
  apply(eviction: Eviction, caller: Caller): Promise<unknown> | undefined {
    this.evictFlights(eviction);
    // Again afterwards: a flight that began meanwhile may have found the old entry, and later calls must not join it.
    return this.entries.evict(eviction, caller)?.finally(() => this.evictFlights(eviction));
  }

  private evictFlights(eviction: Eviction): void {
    this.evictionCounts.set(eviction.name, (this.evictionCounts.get(eviction.name) ?? 0) + 1);
    this.flights.evict(eviction);
    this.refreshes.evict(eviction);
  }

  private findStore(given: NonNullable<CacheAdviceOptions['store']>): CacheStore {
    const store: unknown = typeof given === 'object' ? given : this.moduleRef.get(given, { strict: false });
    checkOptions({ store }, { store: required(aStore) }, 'CacheAdviceModule');
    return store as CacheStore;
  }
}

function refuseSharedDefault(defaults: CacheableOptions | undefined): void {
  if (!defaults?.shared) return;
  throw new AdviceUsageError(
    'CacheAdviceModule: "cacheable" cannot have "shared", which would serve each tenant the results of the others. ' +
      'Give shared: true to the Cacheable of each method whose data no tenant owns.',
  );
}
