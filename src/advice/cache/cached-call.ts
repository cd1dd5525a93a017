import { concat, defer, finalize, from, ignoreElements, mergeMap, of, ReplaySubject, share, tap } from 'rxjs';
import type { Observable } from 'rxjs';
import { AdviceUsageError, type AroundCall } from '../../core.js';
import { captureContext } from '../../support/async-context.js';
import { isObject, parentOf } from '../../support/objects.js';
import { followQuery, followUnbuiltQuery, type QueryFollower } from '../../support/queries/follow-query.js';
import { isThenable, kindOf } from '../../support/result-kind.js';
import { asBuiltOnly } from '../shared/queries.js';
import { placeOf } from '../shared/sites.js';
import type { CacheableOptions } from './cache-options.js';
import type { Caches, PendingRead } from './caches.js';
import type { Address } from './keys.js';
import type { Entry, Lookup } from './entry-store.js';

type Shape = Omit<Entry, 'value'>;
type Miss = Exclude<Lookup, { hit: Entry }>;

/** One call of a `@Cacheable` method, for each kind of result that the method may be known to have. */
export class CachedCall {
  constructor(
    private readonly caches: Caches,
    private readonly call: AroundCall,
    private readonly options: CacheableOptions,
    private readonly address: Address,
  ) {}

  /** @param produce gives the method's promise; it is only asked after a miss */
  asPromise(produce = (): unknown => this.call.proceed(), shape: Shape = { kind: 'promise' }): unknown {
    return this.shared((read) =>
      (async () => {
        read.isOfQuery = shape.kind === 'query';
        const found = this.lookUp();
        // The method starts synchronously, as it does without a cache, unless the store has to be waited for.
        const lookup = isThenable(found) ? await found : found;
        return lookup.hit ? lookup.hit.value : this.keepPromised(produce(), lookup, read, shape);
      })().finally(read.end),
    );
  }

  /** The cache is asked when the query is awaited, and only if it is still the one that the key stands for. */
  private queryFollower(prototype: object | null): QueryFollower {
    return asBuiltOnly(
      this.call,
      'Cacheable',
      (start) => this.asPromise(start, { kind: 'query', prototype }) as Promise<unknown>,
    );
  }

  /** @param produce gives the method's Observable; it is only asked after a miss */
  asObservable(produce = (): unknown => this.call.proceed()): Observable<unknown> {
    const asCalled = captureContext();
    const start = (read: PendingRead): Observable<unknown> => {
      const found = this.lookUp();
      return (isThenable(found) ? from(found) : of(found)).pipe(
        mergeMap((lookup) =>
          lookup.hit
            ? (lookup.hit.value as unknown[])
            : this.keepEmitted(asCalled(produce) as Observable<unknown>, lookup, read),
        ),
        finalize(read.end),
        share({ connector: () => new ReplaySubject(), resetOnComplete: false, resetOnError: false }),
      );
    };
    return defer(() => this.shared(start) as Observable<unknown>);
  }

  /** Only with the in-memory store. The entry remembers which kind of result the method turned out to have. */
  asItTurnsOut(isPromised: boolean): unknown {
    const lookup = this.lookUp() as Lookup;
    if (lookup.hit?.kind === 'query') {
      const [asCalled, prototype] = [captureContext(), lookup.hit.prototype ?? null];
      return followUnbuiltQuery(
        () => asCalled(() => this.call.proceed()),
        prototype,
        this.queryFollower(prototype),
      );
    }
    if (lookup.hit) return replay(lookup.hit);
    const followed = (query: object): object => followQuery(query, this.queryFollower(parentOf(query)));
    if (this.caches.pendingReadOf(this.address)?.isOfQuery) {
      const result = this.call.proceed();
      return kindOf(result) === 'query' ? followed(result as object) : result;
    }
    return this.shared((read) => {
      let isPending = false;
      try {
        const evictions = this.caches.evictionsFrom(this.address.name);
        const result = this.call.proceed();
        const kind = kindOf(result);
        if (kind === 'query') return followed(result as object);
        if (kind === 'observable') return this.whenSubscribed(result as Observable<unknown>, evictions);
        isPending = isPromised || kind === 'promise';
        if (isPending) return this.keepPromised(result, lookup, read, { kind: 'promise' }).finally(read.end);
        void this.keep({ kind: 'value' }, result, lookup, read);
        return result;
      } finally {
        if (!isPending) read.end();
      }
    });
  }

  /** The method has run already, so what it read may predate an eviction that came before the subscription. */
  private whenSubscribed(source: Observable<unknown>, evictionsAtCall: number): Observable<unknown> {
    const cached = this.asObservable(() => source);
    return defer(() => (this.caches.evictionsFrom(this.address.name) === evictionsAtCall ? cached : source));
  }

  private shared(start: (read: PendingRead) => unknown): unknown {
    const underWay = this.caches.pendingReadOf(this.address);
    // A read with no result yet is further up this very stack.
    if (underWay?.result) return underWay.result;
    const read = this.caches.beginRead(this.address);
    return (read.result = start(read));
  }

  private lookUp(): Promise<Lookup> | Lookup {
    return this.caches.entries.lookUp(this.address, this.options.ttlMs ?? 60_000, placeOf(this.call));
  }

  private async keepPromised(
    promised: unknown,
    miss: Miss,
    read: PendingRead,
    shape: Shape,
  ): Promise<unknown> {
    const value: unknown = await promised;
    await this.keep(shape, value, miss, read);
    return value;
  }

  private keepEmitted(source: Observable<unknown>, miss: Miss, read: PendingRead): Observable<unknown> {
    if (kindOf(source, false) !== 'observable') throw this.refusal();
    const values: unknown[] = [];
    const kept = defer(() => this.keep({ kind: 'observable' }, values, miss, read) ?? []);
    return concat(source.pipe(tap((value) => values.push(value))), kept.pipe(ignoreElements()));
  }

  private keep(shape: Shape, value: unknown, miss: Miss, read: PendingRead): Promise<void> | undefined {
    if (isChangedByReading(value)) throw this.refusal();
    const isWanted = read.isCurrent() && (this.options.when?.(value, this.call) ?? !this.options.when);
    return isWanted ? (miss.save({ ...shape, value }) as Promise<void> | undefined) : undefined;
  }

  private refusal(): AdviceUsageError {
    return new AdviceUsageError(
      `Cacheable cannot keep the result of ${placeOf(this.call)}: a generator, a stream, a Subject or a query ` +
        'builder is used up or changed by its reader. Return data, a Promise, or an Observable that completes.',
    );
  }
}

function replay({ kind, value }: Entry): unknown {
  if (kind === 'observable') return from(value as unknown[]);
  return kind === 'promise' ? Promise.resolve(value) : value;
}

function isChangedByReading(value: unknown): boolean {
  return (
    isObject(value) &&
    ['next', 'pipe', 'then', 'getReader'].some((name) => typeof Reflect.get(value, name) === 'function')
  );
}
