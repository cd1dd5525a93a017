import { Inject, Injectable, type OnApplicationShutdown, type OnModuleInit } from '@nestjs/common';
import { ModuleRef } from '@nestjs/core';
import { checkOptions } from '../../errors/check-options.js';
import { required } from '../../support/option-rules.js';
import { currentSignal, onAbort } from '../shared/signal.js';
import { aStore, CACHE_OPTIONS, type CacheAdviceOptions } from './cache-options.js';
import { idOf, type Address } from './keys.js';
import { MemoryShelf } from './memory-shelf.js';
import { RemoteShelf } from './remote-shelf.js';
import { isEvicted, type Shelf } from './shelf.js';
import { StoreClient, type CacheStore } from './store-client.js';

/** A lookup, and the run of the method after a miss, that calls with the same key share. */
export interface Flight {
  readonly address: Address;
  result?: unknown;
  /** False once an eviction or a time limit has overtaken it: nobody joins it then, and its result is not kept. */
  isCurrent(): boolean;
  end(): void;
}

/** One app's store, and the reads that are under way on it. */
@Injectable()
export class Caches implements OnModuleInit, OnApplicationShutdown {
  readonly shelf: Shelf;
  private readonly client: StoreClient | undefined;
  private readonly flights = new Map<string, Flight>();
  private readonly evictions = new Map<string | undefined, number>();

  constructor(
    @Inject(CACHE_OPTIONS.token) readonly options: CacheAdviceOptions,
    @Inject(ModuleRef) private readonly moduleRef: ModuleRef,
  ) {
    const { store, maxEntries = 1000, timeoutMs = 500, namespace = 'advisor' } = options;
    this.client = store === undefined ? undefined : new StoreClient(() => this.findStore(store), timeoutMs);
    this.shelf = this.client ? new RemoteShelf(this.client, namespace) : new MemoryShelf(maxEntries);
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

  flightTo(address: Address): Flight | undefined {
    return this.flights.get(idOf(address));
  }

  begin(address: Address): Flight {
    const id = idOf(address);
    let stopListening: (() => void) | undefined = undefined;
    const flight: Flight = {
      address,
      isCurrent: () => this.flights.get(id) === flight,
      end: () => {
        stopListening?.();
        if (flight.isCurrent()) this.flights.delete(id);
      },
    };
    this.flights.set(id, flight);
    // A run that hangs must not take every later call with it.
    stopListening = onAbort(currentSignal(), flight.end);
    return flight;
  }

  evictionsFrom(name: string | undefined): number {
    return this.evictions.get(name) ?? 0;
  }

  evict(name: string, key: string | undefined): Promise<void> | undefined {
    const overtakeFlights = (): void => {
      this.evictions.set(name, this.evictionsFrom(name) + 1);
      for (const flight of this.flights.values()) if (isEvicted(flight.address, name, key)) flight.end();
    };
    overtakeFlights();
    // Again afterwards, for those that read the old stamp while the eviction was on its way.
    return (this.shelf.evict(name, key) as Promise<void> | undefined)?.finally(overtakeFlights);
  }

  private findStore(given: NonNullable<CacheAdviceOptions['store']>): CacheStore {
    const store: unknown = typeof given === 'object' ? given : this.moduleRef.get(given, { strict: false });
    checkOptions({ store }, { store: required(aStore) }, 'CacheAdviceModule');
    return store as CacheStore;
  }
}
