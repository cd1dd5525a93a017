import { Inject, Injectable } from '@nestjs/common';
import type { OnApplicationBootstrap, OnModuleInit } from '@nestjs/common';
import { ModuleRef } from '@nestjs/core';
import { checkOptions } from '../../options/check-options.js';
import { describeThrown } from '../../errors/thrown.js';
import { LogWriter } from '../../logging/log-writer.js';
import { required } from '../../options/option-rules.js';
import { AppClosing } from '../../module/shutdown/app-closing.js';
import { aStore, CACHE_OPTIONS, type CacheAdviceOptions } from './cache-options.js';
import { Declarations } from './declarations.js';
import type { Eviction } from './keys/address.js';
import { PendingReads } from './pending-reads.js';
import type { EntryStore } from './stores/entry-store.js';
import { MemoryEntryStore } from './stores/memory-entry-store.js';
import { RemoteEntryStore } from './stores/remote-entry-store.js';
import { ResultCodec } from './stores/result-codec.js';
import { SharedNames } from './stores/shared-names.js';
import { StoreClient, type CacheStore } from './stores/store-client.js';
import { Transactions, type Transaction } from './transactions.js';

/** One app's store, and the reads and transactions that are under way on it. */
@Injectable()
export class Caches implements OnModuleInit, OnApplicationBootstrap {
  readonly entries: EntryStore;
  /** `entries` again, if they are in memory, where a hit needs no promise. */
  readonly memory: MemoryEntryStore | undefined;
  readonly reads = new PendingReads();
  readonly transactions = new Transactions();
  readonly declarations = new Declarations();
  private readonly evictions = new Map<string | undefined, number>();

  constructor(
    @Inject(CACHE_OPTIONS.token) readonly options: CacheAdviceOptions,
    @Inject(ModuleRef) private readonly moduleRef: ModuleRef,
    @Inject(AppClosing) app: AppClosing,
    @Inject(SharedNames) names: SharedNames,
  ) {
    const { store, classes = [], maxEntries = 1000, timeoutMs = 500, namespace = 'advisor' } = options;
    if (store === undefined) this.entries = this.memory = new MemoryEntryStore(maxEntries);
    else {
      const client = new StoreClient(() => this.findStore(store), timeoutMs);
      this.entries = new RemoteEntryStore(client, new ResultCodec(classes), names, namespace, timeoutMs);
    }
    app.onClose(() => this.entries.close());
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

  evictionsFrom(name: string | undefined): number {
    return this.evictions.get(name) ?? 0;
  }

  evict(eviction: Eviction): Promise<void> | undefined {
    this.transactions.note(eviction);
    const evictReads = (): void => {
      this.evictions.set(eviction.name, this.evictionsFrom(eviction.name) + 1);
      this.reads.evict(eviction);
    };
    evictReads();
    // Again afterwards: a read that began meanwhile may have found the old entry, and later calls must not join it.
    return (this.entries.evict(eviction) as Promise<void> | undefined)?.finally(evictReads);
  }

  beginTransaction(): Transaction {
    return this.transactions.begin((late) => void this.endTransaction(late)?.catch(logFailedEviction));
  }

  /** Until the commit, other requests could read the old rows and cache them again. */
  endTransaction(transaction: Transaction): Promise<unknown> | undefined {
    const pending = this.transactions.end(transaction).flatMap((eviction) => this.evict(eviction) ?? []);
    return pending.length > 0 ? Promise.all(pending) : undefined;
  }

  private findStore(given: NonNullable<CacheAdviceOptions['store']>): CacheStore {
    const store: unknown = typeof given === 'object' ? given : this.moduleRef.get(given, { strict: false });
    checkOptions({ store }, { store: required(aStore) }, 'CacheAdviceModule');
    return store as CacheStore;
  }
}

/** For an eviction that no caller is waiting for. */
export function logFailedEviction(error: unknown): void {
  new LogWriter('Cacheable').report('error', `An eviction failed with ${describeThrown(error)}`, error);
}
