import { Inject, Injectable, type OnApplicationShutdown, type OnModuleInit } from '@nestjs/common';
import { ModuleRef } from '@nestjs/core';
import { checkOptions } from '../../errors/check-options.js';
import { required } from '../../support/option-rules.js';
import { currentSignal, onAbort } from '../shared/signal.js';
import { aStore, CACHE_OPTIONS, type CacheAdviceOptions } from './cache-options.js';
import { idOf, type Address } from './keys.js';
import { MemoryEntryStore } from './memory-entry-store.js';
import { RemoteEntryStore } from './remote-entry-store.js';
import { isEvicted, type EntryStore } from './entry-store.js';
import { StoreClient, type CacheStore } from './store-client.js';

/** A lookup, and the run of the method after a miss, that calls with the same key share. */
export interface PendingRead {
  readonly address: Address;
  result?: unknown;
  /** A call that is to give a query joins only when that query is awaited. */
  isOfQuery?: boolean;
  /** False once an eviction or a time limit has ended it: nobody joins it then, and its result is not kept. */
  isCurrent(): boolean;
  end(): void;
}

/** One app's store, and the reads that are under way on it. */
@Injectable()
export class Caches implements OnModuleInit, OnApplicationShutdown {
  readonly entries: EntryStore;
  private readonly client: StoreClient | undefined;
  private readonly pendingReads = new Map<string, PendingRead>();
  private readonly evictions = new Map<string | undefined, number>();

  constructor(
    @Inject(CACHE_OPTIONS.token) readonly options: CacheAdviceOptions,
    @Inject(ModuleRef) private readonly moduleRef: ModuleRef,
  ) {
    const { store, maxEntries = 1000, timeoutMs = 500, namespace = 'advisor' } = options;
    this.client = store === undefined ? undefined : new StoreClient(() => this.findStore(store), timeoutMs);
    this.entries = this.client
      ? new RemoteEntryStore(this.client, namespace)
      : new MemoryEntryStore(maxEntries);
  }

  get isRemote(): boolean {
    return this.client !== undefined;
  }

  onModuleInit(): void {
    // A token that names no store fails here, and not at the first call.
    void this.client?.store;
  }

  onApplicationShutdown(): void {
    this.client?.close();
  }

  pendingReadOf(address: Address): PendingRead | undefined {
    return this.pendingReads.get(idOf(address));
  }

  beginRead(address: Address): PendingRead {
    const id = idOf(address);
    let stopListening: (() => void) | undefined = undefined;
    const read: PendingRead = {
      address,
      isCurrent: () => this.pendingReads.get(id) === read,
      end: () => {
        stopListening?.();
        if (read.isCurrent()) this.pendingReads.delete(id);
      },
    };
    this.pendingReads.set(id, read);
    // A run that hangs must not make every later call hang too.
    stopListening = onAbort(currentSignal(), read.end);
    return read;
  }

  evictionsFrom(name: string | undefined): number {
    return this.evictions.get(name) ?? 0;
  }

  evict(name: string, key: string | undefined): Promise<void> | undefined {
    const endEvictedReads = (): void => {
      this.evictions.set(name, this.evictionsFrom(name) + 1);
      for (const read of this.pendingReads.values()) if (isEvicted(read.address, name, key)) read.end();
    };
    endEvictedReads();
    // Again afterwards, for those that read the old stamp while the eviction was on its way.
    return (this.entries.evict(name, key) as Promise<void> | undefined)?.finally(endEvictedReads);
  }

  private findStore(given: NonNullable<CacheAdviceOptions['store']>): CacheStore {
    const store: unknown = typeof given === 'object' ? given : this.moduleRef.get(given, { strict: false });
    checkOptions({ store }, { store: required(aStore) }, 'CacheAdviceModule');
    return store as CacheStore;
  }
}
