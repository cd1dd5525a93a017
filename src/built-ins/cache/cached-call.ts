import { concat, defer, finalize, from, ignoreElements, mergeMap, of, ReplaySubject, share, tap } from 'rxjs';
import type { Observable } from 'rxjs';
import { AdviceUsageError, type AroundCall, type Site } from '../../core.js';
import { captureContext } from '../../context/capture-context.js';
import { subscribedInside } from '../../results/observables.js';
import { parentOf } from '../../reflect/objects.js';
import { followQuery, followUnbuiltQuery, type QueryFollower } from '../../results/lazy-query.js';
import { isThenable, kindOf } from '../../results/result-kind.js';
import { onlyAsBuilt } from '../../results/wrap-result.js';
import { currentSignal } from '../../context/signal.js';
import { fullNameOf } from '../../engine/method-checks.js';
import type { CacheableOptions } from './cache-options.js';
import type { Caches } from './caches.js';
import type { Address } from './keys/address.js';
import type { PendingRead } from './pending-reads.js';
import { isReadOnce } from './read-once.js';
import type { Entry, Lookup, Miss, Shape } from './stores/entry-store.js';

/** What is known of one `@Cacheable` method. */
export interface CachedMethod extends CacheableOptions {
  readonly ttlMs: number;
  readonly returns: Site['returns'];
  /** Whether its last run gave a plain value. */
  isSynchronous: boolean;
}

/** One call of a `@Cacheable` method that the memory could not answer at once, for each kind of result. */
export class CachedCall {
  constructor(
    private readonly caches: Caches,
    private readonly call: AroundCall,
    private readonly method: CachedMethod,
    private readonly address: Address,
  ) {}

  /** @param produce gives the method's promise; it is only asked after a miss */
  asPromise(produce = (): unknown => this.call.proceed(), shape: Shape = { kind: 'promise' }): unknown {
    const start = async (read: PendingRead): Promise<unknown> => {
      read.isOfQuery = shape.kind === 'query';
      const found = this.lookUp();
      const lookup = isThenable(found) ? await found : found;
      if (lookup.hit) return lookup.hit.value;
      return this.keepPromised(
        read.enter(() => Promise.resolve(produce())),
        lookup,
        read,
        shape,
      );
    };
    return this.shared((read) => start(read).finally(read.finish), produce);
  }

  /** @param produce gives the method's Observable; it is only asked after a miss */
  asObservable(produce = (): unknown => this.call.proceed()): Observable<unknown> {
    const asCalled = captureContext();
    const start = (read: PendingRead): Observable<unknown> => {
      const found = this.lookUp();
      const run = (): unknown => asCalled(() => read.enter(produce));
      return (isThenable(found) ? from(found) : of(found)).pipe(
        mergeMap((lookup) =>
          lookup.hit ? (lookup.hit.value as unknown[]) : this.keepEmitted(run(), lookup, read),
        ),
        finalize(read.finish),
        share({ connector: () => new ReplaySubject(), resetOnComplete: false, resetOnError: false }),
      );
    };
    return defer(() => this.shared(start, () => asCalled(produce)) as Observable<unknown>);
  }

  /** Only with the in-memory store. The entry remembers which kind of result the method turned out to have. */
  asItTurnsOut(hit: Entry | undefined): unknown {
    const proceed = (): unknown => this.call.proceed();
    if (hit) {
      const [asCalled, prototype] = [captureContext(), hit.prototype ?? null];
      return followUnbuiltQuery(() => asCalled(proceed), prototype, this.queryFollower(prototype));
    }
    if (!this.caches.reads.find(this.address)?.isOfQuery) {
      return this.shared((read) => this.runAndKeep(read), proceed);
    }
    const result = proceed();
    return kindOf(result) === 'query' ? this.followed(result as object) : result;
  }

  private runAndKeep(read: PendingRead): unknown {
    const { method } = this;
    let isPending = false;
    try {
      const miss = this.lookUp() as Miss;
      const evictions = this.caches.evictionsFrom(this.address.name);
      const result = read.enter(() => this.call.proceed(), !method.isSynchronous);
      const kind = kindOf(result);
      if (kind === 'query') return this.followed(result as object);
      if (kind === 'observable') return this.whenSubscribed(result as Observable<unknown>, evictions);
      isPending = kind === 'promise' || method.returns === 'promise';
      method.isSynchronous = !isPending;
      if (isPending) return this.keepPromised(result, miss, read, { kind: 'promise' }).finally(read.finish);
      void this.keep({ kind: 'value' }, result, miss, read);
      return result;
    } finally {
      if (!isPending) read.finish();
    }
  }

  private followed(query: object): object {
    return followQuery(query, this.queryFollower(parentOf(query)));
  }

  /** The cache is asked when the query is awaited, and only if it is still the one that the key stands for. */
  private queryFollower(prototype: object | null): QueryFollower {
    return onlyAsBuilt(
      this.call,
      'Cacheable',
      (start) => this.asPromise(start, { kind: 'query', prototype }) as Promise<unknown>,
    );
  }

  /** The method has run already, so what it read may predate an eviction that came before the subscription. */
  private whenSubscribed(source: Observable<unknown>, evictionsAtCall: number): Observable<unknown> {
    const cached = this.asObservable(() => source);
    return defer(() => (this.caches.evictionsFrom(this.address.name) === evictionsAtCall ? cached : source));
  }

  private shared(start: (read: PendingRead) => unknown, runUncached: () => unknown): unknown {
    const { reads, transactions } = this.caches;
    const underWay = reads.find(this.address);
    if (transactions.isInside || underWay?.awaitsCaller) return runUncached();
    const read = underWay ?? reads.begin(this.address, this.method.ttlMs);
    read.addCaller(currentSignal());
    return (read.result ??= start(read));
  }

  private lookUp(): Promise<Lookup> | Lookup {
    return this.caches.entries.lookUp(this.address, this.method.ttlMs, fullNameOf(this.call));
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

  private keepEmitted(result: unknown, miss: Miss, read: PendingRead): Observable<unknown> {
    if (kindOf(result) !== 'observable') throw this.refusal();
    const values: unknown[] = [];
    const source = subscribedInside((subscribe) => read.enter(subscribe), result as Observable<unknown>);
    const kept = defer(() => this.keep({ kind: 'observable' }, values, miss, read) ?? []);
    return concat(source.pipe(tap((value) => values.push(value))), kept.pipe(ignoreElements()));
  }

  private keep(shape: Shape, value: unknown, miss: Miss, read: PendingRead): Promise<void> | undefined {
    if (isReadOnce(value)) throw this.refusal();
    const { when } = this.method;
    const isWanted = read.permission.mayKeep && (!when || when(value, this.call));
    return isWanted ? (miss.save({ ...shape, value }) as Promise<void> | undefined) : undefined;
  }

  private refusal(): AdviceUsageError {
    return new AdviceUsageError(
      `Cacheable cannot keep the result of ${fullNameOf(this.call)}: it is or holds a stream, a StreamableFile, a Response, ` +
        'a generator or a Subject, which can be read only once. Cache a method that returns the data, such as a Buffer.',
    );
  }
}
