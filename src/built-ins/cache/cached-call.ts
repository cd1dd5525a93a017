import {
  concat,
  connect,
  defer,
  finalize,
  from,
  ignoreElements,
  mergeMap,
  of,
  ReplaySubject,
  share,
  tap,
} from 'rxjs';
import type { Observable } from 'rxjs';
import { currentSignal, type AroundCall } from '../../core.js';
import { captureContext } from '../../async/capture-context.js';
import { subscribedInside } from '../../results/observables.js';
import { parentOf } from '../../reflect/objects.js';
import { followQuery, followUnbuiltQuery, type QueryFollower } from '../../results/lazy-query.js';
import { isThenable, kindOf } from '../../results/result-kind.js';
import { onlyAsBuilt } from '../../results/wrap-result.js';
import { readOnceRefusal, type CachedMethod } from './cached-method.js';
import type { Caches } from './caches.js';
import type { Address } from './keys/address.js';
import type { Flight } from './flights.js';
import { overtakingFlights, refreshInBackground } from './refresh.js';
import type { Entry, Lookup, Miss, ResultShape } from './stores/entry-store.js';
import { openTransaction } from './transactions.js';

/**
 * One call of a `@Cacheable` method, unless `CallCache` has answered it straight from memory. `asPromise`,
 * `asObservable` and `asAnyKind` each serve one kind of result.
 */
export class CachedCall {
  private readonly method: CachedMethod;
  private readonly isCalledInTransaction = openTransaction() !== undefined;

  /** @param isRefresh whether the `refresh` option has asked for a run of the method, whatever is cached */
  constructor(
    private readonly caches: Caches,
    private readonly call: AroundCall<unknown, unknown, CachedMethod>,
    private readonly address: Address,
    private readonly isRefresh: boolean,
  ) {
    this.method = call.prepared;
  }

  /** @param run gives the method's promise; it is called only after a miss */
  asPromise(run = (): unknown => this.call.proceed(), shape: ResultShape = { kind: 'promise' }): unknown {
    const start = async (flight: Flight): Promise<unknown> => {
      flight.isOfQuery = shape.kind === 'query';
      const found = (flight.lookup = this.lookUp());
      const lookup = isThenable(found) ? await found : found;
      const entry = this.answerFrom(lookup, flight);
      if (entry) return entry.value;
      const promised = flight.enter(() => Promise.resolve(run()));
      return this.keepPromised(promised, lookup as Miss, flight, shape);
    };
    return this.singleFlight((flight) => start(flight).finally(flight.finish), run);
  }

  /** @param run gives the method's Observable; it is called only after a miss */
  asObservable(run = (): unknown => this.call.proceed()): Observable<unknown> {
    const inCallContext = captureContext();
    const valuesAfter = (lookup: Lookup, flight: Flight): Observable<unknown> | unknown[] => {
      const entry = inCallContext(() => this.answerFrom(lookup, flight));
      if (entry) return entry.value as unknown[];
      if (this.method.isOfOtherTenant(this.address)) flight.isForbiddenToKeep = true;
      const result = inCallContext(() => flight.enter(run));
      return this.keepEmitted(result, lookup as Miss, flight);
    };
    const start = (flight: Flight): Observable<unknown> => {
      const found = (flight.lookup = this.lookUp());
      return (isThenable(found) ? from(found) : of(found)).pipe(
        mergeMap((lookup) => valuesAfter(lookup, flight)),
        finalize(flight.finish),
        share({ connector: () => new ReplaySubject(), resetOnComplete: false, resetOnError: false }),
      );
    };
    return defer(() => this.singleFlight(start, () => inCallContext(run)) as Observable<unknown>);
  }

  /**
   * For the in-memory store and any method not declared to return an Observable. An entry says what kind to give back.
   */
  asAnyKind(): unknown {
    const run = (): unknown => this.call.proceed();
    const lookup = this.lookUp() as Lookup;
    const entry = lookup.hit ?? lookup.stale;
    if (entry?.kind === 'query') {
      const [inCallContext, prototype] = [captureContext(), entry.prototype ?? null];
      return followUnbuiltQuery(() => inCallContext(run), prototype, this.queryFollower(prototype));
    }
    if (entry) {
      this.answerFrom(lookup);
      if (entry.kind === 'observable') return this.unlessBarred(from(entry.value as unknown[]));
      return entry.kind === 'promise' ? Promise.resolve(entry.value) : entry.value;
    }
    const underWay = this.joinableFlight();
    if (!underWay?.isOfQuery) {
      const isJoiningStream = underWay && !underWay.awaitsCaller && kindOf(underWay.result) === 'observable';
      const shared = this.singleFlight((flight) => this.runAndKeep(lookup as Miss, flight), run);
      return isJoiningStream ? this.unlessBarred(shared as Observable<unknown>) : shared;
    }
    const result = run();
    return kindOf(result) === 'query' ? this.cachedWhenAwaited(result as object) : result;
  }

  /** A lazy result may be started long after the call: inside a transaction, or for another tenant. */
  private isBarred(): boolean {
    return this.method.isBarredByTransaction() || this.method.isOfOtherTenant(this.address);
  }

  /** For an Observable that was answered at the call. */
  private unlessBarred(answer: Observable<unknown>): Observable<unknown> {
    return defer(() => (this.isBarred() ? (this.call.proceed() as Observable<unknown>) : answer));
  }

  private runAndKeep(miss: Miss, flight: Flight): unknown {
    const { method, call } = this;
    let isPending = false;
    let isLazy = false;
    if (method.isAsync) this.report(miss);
    try {
      flight.lookup = miss;
      const evictions = this.caches.evictionCountFor(this.address);
      const result = flight.enter(() => call.proceed(), !method.isSynchronous);
      const kind = kindOf(result);
      isLazy = kind === 'query' || kind === 'observable';
      if (kind === 'query') return this.cachedWhenAwaited(result as object);
      if (kind === 'observable') return this.cachedWhenSubscribed(result as Observable<unknown>, evictions);
      isPending = kind === 'promise' || method.returns === 'promise';
      method.isSynchronous = !isPending;
      if (isPending) {
        return this.keepPromised(result, miss, flight, { kind: 'promise' }).finally(flight.finish);
      }
      void method.keep(call, { kind: 'value', value: result }, miss, flight);
      return result;
    } finally {
      if (!isPending) flight.finish();
      // A lazy result is looked up again when it runs, and is reported then. Only an `async` method never gives one.
      if (!isLazy && !method.isAsync) this.report(miss);
    }
  }

  private cachedWhenAwaited(query: object): object {
    return followQuery(query, this.queryFollower(parentOf(query)));
  }

  /** The cache is asked when the query is awaited, and only if the caller has not built further on the query. */
  private queryFollower(prototype: object | null): QueryFollower {
    return onlyAsBuilt(
      this.call,
      'Cacheable',
      (start) => this.asPromise(start, { kind: 'query', prototype }) as Promise<unknown>,
    );
  }

  /** The method has run already, so what it read may predate an eviction that came before the subscription. */
  private cachedWhenSubscribed(source: Observable<unknown>, evictionsAtCall: number): Observable<unknown> {
    const cached = this.asObservable(() => source);
    return defer(() => (this.caches.evictionCountFor(this.address) === evictionsAtCall ? cached : source));
  }

  private joinableFlight(): Flight | undefined {
    return this.isRefresh ? undefined : this.caches.flights.find(this.address);
  }

  /**
   * Joins the flight for this address that is under way, or starts one.
   * @param isSecondTry whether any flight that is under way is known to have begun after this call
   */
  private singleFlight(
    start: (flight: Flight) => unknown,
    runUncached: () => unknown,
    isSecondTry = false,
  ): unknown {
    const { flights, refreshes, memory } = this.caches;
    const { joinableMs, sharing } = this.method;
    const underWay = this.joinableFlight();
    if (this.isBarred() || underWay?.awaitsCaller) return runUncached();
    const flight =
      underWay ?? (this.isRefresh ? refreshes : flights).begin(this.address, joinableMs, sharing);
    flight.addCaller(currentSignal());
    if (!underWay) {
      if (!memory) void Promise.resolve().then(() => (flight.mayBeOutdated = true));
      return (flight.result = start(flight));
    }
    if (isSecondTry || !flight.mayBeOutdated) return this.join(flight, flight.result, runUncached);

    const joinIfCurrent = async (result: unknown): Promise<() => unknown> => {
      const [shared, own] = await Promise.all([flight.lookup, this.lookUp()]);
      if (shared!.stamps === own.stamps) return () => this.join(flight, result, runUncached);
      if (this.joinableFlight() === flight) flights.drop(this.address);
      return () => this.singleFlight(start, runUncached, true);
    };
    if (isThenable(flight.result)) return joinIfCurrent(flight.result).then((goOn) => goOn());
    const goOnWith = (values: Observable<unknown>): Observable<unknown> =>
      from(joinIfCurrent(values)).pipe(mergeMap((goOn) => goOn() as Observable<unknown>));
    return (flight.result as Observable<unknown>).pipe(
      connect(goOnWith, { connector: () => new ReplaySubject() }),
    );
  }

  private join(flight: Flight, result: unknown, runUncached: () => unknown): unknown {
    const { sharing } = this.method;
    const { lookup } = flight;
    if (isThenable(lookup)) void lookup.then((found) => this.report(found));
    else this.report(lookup!);
    if (!isThenable(result)) {
      const isSharedStream = sharing && kindOf(result) === 'observable';
      return isSharedStream ? sharing.guardStream(result as Observable<unknown>, runUncached) : result;
    }
    const joined = result.then((value) => (flight.isShareable ? value : runUncached()));
    return sharing ? sharing.guardPromise(joined, runUncached) : joined;
  }

  private lookUp(): Promise<Lookup> | Lookup {
    const { caches, address, isRefresh } = this;
    const found = caches.entries.lookUp(address, this.method.lookupOptions(this.call, isRefresh));
    if (!isRefresh) return found;
    const overtake = (miss: Lookup): Miss => overtakingFlights(miss as Miss, caches, address);
    return isThenable(found) ? found.then(overtake) : overtake(found);
  }

  /** Reports the lookup, and gives the entry to answer with, if any. A stale entry is refreshed. */
  private answerFrom(lookup: Lookup, flight?: Flight): Entry | undefined {
    this.report(lookup);
    if (lookup.hit) return lookup.hit;
    // A refresh keeps the app's async contexts, so it would run on the transaction's connection, maybe after its end.
    if (this.isCalledInTransaction || flight?.transaction) return lookup.stale;
    // A flight may keep nothing if the entry was evicted or refreshed during the lookup.
    if (lookup.stale && (flight?.mayKeep ?? true)) {
      refreshInBackground(this.caches, this.call, this.address, lookup);
    }
    return lookup.stale;
  }

  private report(lookup: Lookup): void {
    const type = lookup.hit ? 'cache-hit' : lookup.stale ? 'cache-stale' : 'cache-miss';
    this.call.emit(type, this.method.eventDetails);
  }

  private async keepPromised(
    promised: unknown,
    miss: Miss,
    flight: Flight,
    shape: ResultShape,
  ): Promise<unknown> {
    const value: unknown = await promised;
    // The app's context can be changed in place, so the method may have read for another tenant than the call's.
    if (this.method.isOfOtherTenant(this.address)) flight.isShareable = false;
    else await this.method.keep(this.call, { ...shape, value }, miss, flight);
    return value;
  }

  private keepEmitted(result: unknown, miss: Miss, flight: Flight): Observable<unknown> {
    if (kindOf(result) !== 'observable') throw readOnceRefusal(this.call);
    const values: unknown[] = [];
    const source = subscribedInside((subscribe) => flight.enter(subscribe), result as Observable<unknown>);
    const kept = defer(
      () => this.method.keep(this.call, { kind: 'observable', value: values }, miss, flight) ?? [],
    );
    return concat(source.pipe(tap((value) => values.push(value))), kept.pipe(ignoreElements()));
  }
}
