import { concat, defer, finalize, from, ignoreElements, mergeMap, of, ReplaySubject, share, tap } from 'rxjs';
import type { Observable } from 'rxjs';
import { captureContext } from '../../async/capture-context.js';
import { parentOf } from '../../reflect/objects.js';
import { followQuery, followUnbuiltQuery, type QueryFollower } from '../../results/lazy-query.js';
import { subscribedInside } from '../../results/observables.js';
import { isThenable, kindOf } from '../../results/result-kind.js';
import { onlyAsBuilt } from '../../results/wrap-result.js';
import { readOnceRefusal } from './cached-method.js';
import type { CallEntry } from './call-entry.js';
import type { Flight } from './flights.js';
import { singleFlight } from './single-flight.js';
import type { Entry, Lookup, Miss, ResultShape } from './stores/entry-store.js';

// A cached call gives the kind of result that its method does. A promise is looked up at the call, a lazy query when it is
// awaited, and an Observable for each subscription. Each lookup is a flight, which concurrent calls share.

/** Answers a call of a `@Cacheable` method, unless `CallCache` has done so straight from memory. */
export function answerCall(entry: CallEntry): unknown {
  const run = (): unknown => entry.call.proceed();
  if (entry.method.returns === 'observable') return asObservable(entry, run);
  if (!entry.caches.memory) return asPromise(entry, run, { kind: 'promise' });
  // Memory answers at once, so the method may have any kind of result. What is kept says which.
  const lookup = entry.lookUp() as Lookup;
  const kept = lookup.hit ?? lookup.stale;
  return kept ? asKept(entry, run, kept, lookup) : afterMiss(entry, run, lookup as Miss);
}

/** Gives the method's own result. */
type Run = () => unknown;

function asPromise(entry: CallEntry, run: Run, shape: ResultShape): unknown {
  const lookUpOrRun = async (flight: Flight): Promise<unknown> => {
    flight.isOfQuery = shape.kind === 'query';
    const found = (flight.lookup = entry.lookUp());
    const lookup = isThenable(found) ? await found : found;
    const kept = entry.answerFrom(lookup, flight);
    if (kept) return kept.value;
    const promised = flight.enter(() => Promise.resolve(run()));
    return keepPromised(entry, promised, lookup as Miss, flight, shape);
  };
  return singleFlight(entry, { lead: (flight) => lookUpOrRun(flight).finally(flight.finish), runAlone: run });
}

async function keepPromised(
  { method, call, address }: CallEntry,
  promised: unknown,
  miss: Miss,
  flight: Flight,
  { kind, prototype }: ResultShape,
): Promise<unknown> {
  const value: unknown = await promised;
  // The app's context can be changed in place, so the method may have read for another tenant than the call's.
  if (method.isOfOtherTenant(address)) flight.isShareable = false;
  else await method.keep(call, { kind, prototype, value }, miss, flight);
  return value;
}

function asObservable(entry: CallEntry, run: Run): Observable<unknown> {
  const inCallContext = captureContext();
  const valuesAfter = (lookup: Lookup, flight: Flight): Observable<unknown> | unknown[] => {
    const kept = inCallContext(() => entry.answerFrom(lookup, flight));
    if (kept) return kept.value as unknown[];
    if (entry.method.isOfOtherTenant(entry.address)) flight.isForbiddenToKeep = true;
    const result = inCallContext(() => flight.enter(run));
    return keepEmitted(entry, result, lookup as Miss, flight);
  };
  const lead = (flight: Flight): Observable<unknown> => {
    const found = (flight.lookup = entry.lookUp());
    return (isThenable(found) ? from(found) : of(found)).pipe(
      mergeMap((lookup) => valuesAfter(lookup, flight)),
      finalize(flight.finish),
      share({ connector: () => new ReplaySubject(), resetOnComplete: false, resetOnError: false }),
    );
  };
  return defer(
    () => singleFlight(entry, { lead, runAlone: () => inCallContext(run) }) as Observable<unknown>,
  );
}

function keepEmitted(
  { method, call }: CallEntry,
  result: unknown,
  miss: Miss,
  flight: Flight,
): Observable<unknown> {
  if (kindOf(result) !== 'observable') throw readOnceRefusal(call);
  const values: unknown[] = [];
  const source = subscribedInside((subscribe) => flight.enter(subscribe), result as Observable<unknown>);
  const saved = defer(() => method.keep(call, { kind: 'observable', value: values }, miss, flight) ?? []);
  return concat(source.pipe(tap((value) => values.push(value))), saved.pipe(ignoreElements()));
}

/** The cache is asked when the query is awaited, and only if the caller has not built further on the query. */
function queryFollower(entry: CallEntry, prototype: object | null): QueryFollower {
  const whenAwaited = (start: Run): Promise<unknown> =>
    asPromise(entry, start, { kind: 'query', prototype }) as Promise<unknown>;
  return onlyAsBuilt(entry.call, 'Cacheable', whenAwaited);
}

function asQuery(entry: CallEntry, query: object): object {
  return followQuery(query, queryFollower(entry, parentOf(query)));
}

/** Gives what memory has kept, as the kind of result that it was. */
function asKept(
  entry: CallEntry,
  run: Run,
  { kind, value, prototype = null }: Entry,
  lookup: Lookup,
): unknown {
  if (kind === 'query') {
    const inCallContext = captureContext();
    return followUnbuiltQuery(() => inCallContext(run), prototype, queryFollower(entry, prototype));
  }
  entry.answerFrom(lookup);
  if (kind === 'observable') return unlessBarred(entry, run, from(value as unknown[]));
  return kind === 'promise' ? Promise.resolve(value) : value;
}

/** For an Observable that was answered at the call. */
function unlessBarred(entry: CallEntry, run: Run, answer: unknown): Observable<unknown> {
  return defer(() => (entry.isBarred() ? run() : answer) as Observable<unknown>);
}

function afterMiss(entry: CallEntry, run: Run, miss: Miss): unknown {
  const underWay = entry.joinableFlight();
  if (underWay?.isOfQuery) {
    // Each caller needs a query of its own to build on. This one joins the flight if it is awaited.
    const result = run();
    return kindOf(result) === 'query' ? asQuery(entry, result as object) : result;
  }
  const joinsStream = underWay && !underWay.awaitsCaller && kindOf(underWay.result) === 'observable';
  const shared = singleFlight(entry, {
    lead: (flight) => runAndKeep(entry, run, miss, flight),
    runAlone: run,
  });
  return joinsStream ? unlessBarred(entry, run, shared) : shared;
}

/** Runs a method whose kind of result shows only when it has returned. */
function runAndKeep(entry: CallEntry, run: Run, miss: Miss, flight: Flight): unknown {
  const { method, call } = entry;
  let isPending = false;
  let isLazy = false;
  if (method.isAsync) entry.report(miss);
  try {
    flight.lookup = miss;
    const evictions = entry.caches.evictionCountFor(entry.address);
    const result = flight.enter(run, !method.isSynchronous);
    const kind = kindOf(result);
    isLazy = kind === 'query' || kind === 'observable';
    if (kind === 'query') return asQuery(entry, result as object);
    if (kind === 'observable') return cachedWhenSubscribed(entry, result as Observable<unknown>, evictions);
    isPending = kind === 'promise' || method.returns === 'promise';
    method.isSynchronous = !isPending;
    if (isPending) {
      return keepPromised(entry, result, miss, flight, { kind: 'promise' }).finally(flight.finish);
    }
    void method.keep(call, { kind: 'value', value: result }, miss, flight);
    return result;
  } finally {
    if (!isPending) flight.finish();
    // A lazy result is looked up again when it runs, and is reported then. Only an `async` method never gives one.
    if (!isLazy && !method.isAsync) entry.report(miss);
  }
}

/** The method has run already, so what it read may predate an eviction that came before the subscription. */
function cachedWhenSubscribed(
  entry: CallEntry,
  source: Observable<unknown>,
  evictionsAtCall: number,
): Observable<unknown> {
  const cached = asObservable(entry, () => source);
  return defer(() => (entry.caches.evictionCountFor(entry.address) === evictionsAtCall ? cached : source));
}
