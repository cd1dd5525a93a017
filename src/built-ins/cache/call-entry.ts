import { lastValueFrom, toArray, type Observable } from 'rxjs';
import type { AroundCall } from '../../core.js';
import { outsideHolds } from '../../context/holds.js';
import { describeThrown } from '../../errors/thrown.js';
import { LogWriter } from '../../logging/log-writer.js';
import { isFirstTime } from '../../logging/say-once.js';
import { fullNameOf } from '../../options/method-checks.js';
import { isThenable, kindOf } from '../../results/result-kind.js';
import type { CachedMethod } from './cached-method.js';
import type { Caches } from './caches.js';
import type { Flight } from './flights.js';
import type { Address } from './keys/address.js';
import type { Entry, Lookup, Miss } from './stores/entry-store.js';
import { openTransaction } from './transactions.js';

const FAILURE_LOG_INTERVAL_MS = 10_000;

/** One call's place in the cache: it looks the entry up, refreshes it if it is stale, and finds the flights to it. */
export class CallEntry {
  readonly method: CachedMethod;
  private readonly isCalledInTransaction = openTransaction() !== undefined;

  /** @param isRefresh whether the `refresh` option has asked for a run of the method, whatever is cached */
  constructor(
    readonly caches: Caches,
    readonly call: AroundCall<unknown, unknown, CachedMethod>,
    readonly address: Address,
    private readonly isRefresh: boolean,
  ) {
    this.method = call.prepared;
  }

  /** A lazy result may be started long after the call: inside a transaction, or for another tenant. */
  isBarred(): boolean {
    return this.method.isBarredByTransaction() || this.method.isOfOtherTenant(this.address);
  }

  lookUp(): Promise<Lookup> | Lookup {
    const { isRefresh } = this;
    const found = this.caches.entries.lookUp(this.address, this.method.lookupOptions(this.call, isRefresh));
    if (!isRefresh) return found;
    const overtake = (miss: Lookup): Miss => this.overtakingFlights(miss as Miss);
    return isThenable(found) ? found.then(overtake) : overtake(found);
  }

  report(lookup: Lookup): void {
    const type = lookup.hit ? 'cache-hit' : lookup.stale ? 'cache-stale' : 'cache-miss';
    this.call.emit(type, this.method.eventDetails);
  }

  /** Reports the lookup, and gives the entry to answer with, if any. A stale entry is refreshed. */
  answerFrom(lookup: Lookup, flight?: Flight): Entry | undefined {
    this.report(lookup);
    if (lookup.hit) return lookup.hit;
    // A refresh keeps the app's async contexts, so it would run on the transaction's connection, maybe after its end.
    const isInTransaction = this.isCalledInTransaction || flight?.transaction !== undefined;
    const wasEvictedOrRefreshedMeanwhile = flight?.mayKeep === false;
    if (lookup.stale && !isInTransaction && !wasEvictedOrRefreshedMeanwhile) this.refreshInBackground(lookup);
    return lookup.stale;
  }

  joinableFlight(): Flight | undefined {
    return this.isRefresh ? undefined : this.caches.flights.find(this.address);
  }

  beginFlight(): Flight {
    const { flights, refreshes, memory } = this.caches;
    const { joinableMs, sharing } = this.method;
    const flight = (this.isRefresh ? refreshes : flights).begin(this.address, joinableMs, sharing);
    if (!memory) void Promise.resolve().then(() => (flight.mayBeOutdated = true));
    return flight;
  }

  /** Keeps later calls from joining the flight, unless a newer one has taken its place. */
  dropFlight(flight: Flight): void {
    if (this.joinableFlight() === flight) this.caches.flights.drop(this.address);
  }

  /**
   * Makes saving a refresh drop the ordinary flight for the same address, which could otherwise overwrite the new result
   * or hand the old entry to a later call.
   */
  private overtakingFlights(miss: Miss): Miss {
    const drop = (): void => this.caches.flights.drop(this.address);
    return {
      save(entry, ttlMs) {
        drop();
        return miss.save(entry, ttlMs)?.finally(drop);
      },
    };
  }

  /**
   * The run leaves the caller's time limits and locks behind. It keeps the app's own async contexts, since a result may
   * depend on the current user.
   */
  private refreshInBackground(miss: Miss): void {
    const { caches, address, method } = this;
    outsideHolds(() => {
      if (caches.closing.hasBegun || caches.refreshes.find(address)) return;
      const flight = caches.refreshes.begin(address, method.joinableMs + method.staleMs, method.sharing);
      void this.refresh(miss, flight)
        .finally(flight.finish)
        .catch((error: unknown) => this.logFailedRefresh(error));
    });
  }

  private async refresh(miss: Miss, flight: Flight): Promise<void> {
    const { call, method } = this;
    const { kind, prototype } = miss.stale!;
    // The caller gets the stale entry first.
    await Promise.resolve();
    const value = await flight.enter(() => valueOf(call.proceed()));
    // The caller has gone on, and may have changed an argument or its tenant, which the method has then read.
    if (this.caches.closing.isClosed || method.addressOf(call)?.id !== this.address.id) return;
    await method.keep(call, { kind, prototype, value }, this.overtakingFlights(miss), flight);
  }

  private logFailedRefresh(error: unknown): void {
    if (!isFirstTime(this.method, 'failed refresh', FAILURE_LOG_INTERVAL_MS)) return;
    const message = `A refresh of ${fullNameOf(this.call)} failed, so the stale entry stays: ${describeThrown(error)}`;
    new LogWriter('Cacheable').report('error', message, error);
  }
}

function valueOf(result: unknown): Promise<unknown> {
  const isObservable = kindOf(result) === 'observable';
  return isObservable
    ? lastValueFrom((result as Observable<unknown>).pipe(toArray()))
    : Promise.resolve(result);
}
