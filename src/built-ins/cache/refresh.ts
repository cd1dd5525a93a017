import { lastValueFrom, toArray, type Observable } from 'rxjs';
import type { AroundCall } from '../../core.js';
import { outsideHolds } from '../../context/holds.js';
import { fullNameOf } from '../../options/method-checks.js';
import { describeThrown } from '../../errors/thrown.js';
import { LogWriter } from '../../logging/log-writer.js';
import { isFirstTime } from '../../logging/say-once.js';
import { kindOf } from '../../results/result-kind.js';
import type { CachedMethod } from './cached-method.js';
import type { Caches } from './caches.js';
import type { Address } from './keys/address.js';
import type { Flight } from './flights.js';
import type { Miss, ResultShape } from './stores/entry-store.js';

const FAILURE_LOG_INTERVAL_MS = 10_000;

/**
 * Makes saving a refresh drop the ordinary flight for the same address, which could otherwise overwrite the new result
 * or hand the old entry to a later call.
 */
export function overtakingFlights(miss: Miss, { flights }: Caches, address: Address): Miss {
  return {
    save(entry, ttlMs) {
      flights.drop(address);
      return miss.save(entry, ttlMs)?.finally(() => flights.drop(address));
    },
  };
}

/**
 * Runs the method of a call that has been given a stale entry. The run leaves the caller's time limits and locks
 * behind. It keeps the app's own async contexts, since a result may depend on the current user.
 */
export function refreshInBackground(
  caches: Caches,
  call: AroundCall<unknown, unknown, CachedMethod>,
  address: Address,
  miss: Miss,
): void {
  const method = call.prepared;
  const { kind, prototype }: ResultShape = miss.stale!;

  async function refresh(flight: Flight): Promise<void> {
    // The caller gets the stale entry first.
    await Promise.resolve();
    const value = await flight.enter(() => valueOf(call.proceed()));
    // The caller has gone on, and may have changed an argument or its tenant, which the method has then read.
    if (caches.closing.isClosed || method.addressOf(call)?.id !== address.id) return;
    await method.keep(call, { kind, prototype, value }, overtakingFlights(miss, caches, address), flight);
  }

  function logFailure(error: unknown): void {
    if (!isFirstTime(method, 'failed refresh', FAILURE_LOG_INTERVAL_MS)) return;
    const message = `A refresh of ${fullNameOf(call)} failed, so the stale entry stays: ${describeThrown(error)}`;
    new LogWriter('Cacheable').report('error', message, error);
  }

  outsideHolds(() => {
    if (caches.closing.hasBegun || caches.refreshes.find(address)) return;
    const flight = caches.refreshes.begin(address, method.joinableMs + method.staleMs, method.sharing);
    void refresh(flight).finally(flight.finish).catch(logFailure);
  });
}

function valueOf(result: unknown): Promise<unknown> {
  const isObservable = kindOf(result) === 'observable';
  return isObservable
    ? lastValueFrom((result as Observable<unknown>).pipe(toArray()))
    : Promise.resolve(result);
}
