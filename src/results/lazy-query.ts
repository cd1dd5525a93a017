import { types } from 'node:util';
import { logFailure } from '../errors/log-failure.js';
import { isObject, type Key, type Method } from '../reflect/objects.js';

/** How a query came to be run. */
export type QueryRunKind =
  /** Awaited, just as the method built it. Only then may advice run it again, or answer in its place. */
  | 'asBuilt'
  /** Awaited after the caller built further on it, or run with `exec()` or `execute()`. */
  | 'altered'
  /** Started already, by another of its methods, as in a batch. */
  | 'started';

export interface QueryFollower {
  /** Wraps each run of the query, which `start` begins. The caller gets the promise that this returns. */
  run(start: () => Promise<unknown>, kind: QueryRunKind): Promise<unknown>;
  /** The query was handed to code that may run it unseen: it became a cursor, a subquery or part of a batch. */
  lose?(): void;
  /** Takes the place of `run` for a method that may return the rows synchronously. The caller gets what this returns. */
  runAtOnce?(start: () => unknown): unknown;
  /** Told that the caller has used a method which may give rows in another way than through `run`, as a cursor does. */
  bypassed?(member: string): void;
}

const followedQueries = new WeakSet<object>();

export function isFollowedQuery(value: object): boolean {
  return followedQueries.has(value);
}

/** Gives a Proxy that works wherever the query does. Nothing is started until the caller runs it. */
export function followQuery(query: object, follower: QueryFollower): object {
  return new QueryHandler(() => query, Reflect.getPrototypeOf(query), follower, false).proxy;
}

/**
 * Like `followQuery`, for a query that may never be needed, as on a cache hit. `build` is called only if the follower
 * starts the query, or the caller does anything but await it.
 */
export function followUnbuiltQuery(
  build: () => unknown,
  prototype: object | null,
  follower: QueryFollower,
): object {
  let query: object | undefined;
  return new QueryHandler(() => (query ??= Object(build()) as object), prototype, follower, false).proxy;
}

const AWAITING = new Set<Key>(['then', 'catch', 'finally']);
const RUNNING = new Set<Key>(['exec', 'execute']);
/** Drizzle's methods that run a query. On a synchronous driver they return the rows at once. */
const RUNNING_AT_ONCE = new Set<Key>(['run', 'all', 'get', 'values']);
/** Methods that neither change a query nor run it. */
const DESCRIBING =
  /^(to(String|JSON|SQL|Query)|valueOf|inspect|hasOwnProperty|Symbol\((?!Symbol\.asyncIterator).*)$/;
/** Getter methods. They may return a part of the query that can be changed, but cannot pass the query on. */
const GETTERS = /^(get(?!SQL)|is[A-Z]|has|mongooseOptions|selected)/;

/** The Proxy's target is empty, so that it may answer differently from a query that is frozen. */
class QueryHandler implements ProxyHandler<object> {
  readonly proxy = new Proxy({}, this);
  private awaited: Promise<unknown> | undefined;
  private runs = 0;
  private isPassedOn = false;

  constructor(
    private readonly query: () => object,
    private readonly prototype: object | null,
    private readonly follower: QueryFollower,
    private isAltered: boolean,
  ) {
    followedQueries.add(this.proxy);
  }

  get(_: object, key: Key): unknown {
    // A prepared statement is followed too, and is not itself a thenable.
    if (AWAITING.has(key) && (!this.isAltered || 'then' in this.query())) {
      return (...args: unknown[]): unknown =>
        Reflect.apply(Reflect.get(Promise.prototype, key) as Method, this.await(), args);
    }
    const value: unknown = Reflect.get(this.query(), key);
    if (key === 'constructor' || !isObject(value)) return value;
    if (typeof value === 'function' && Object.keys(value).length === 0) {
      return (...args: unknown[]): unknown => this.call(key, value as Method, args);
    }
    if (typeof key === 'string') this.isAltered = true;
    return value;
  }

  set(_: object, key: Key, value: unknown): boolean {
    return Reflect.set(this.altered(), key, value);
  }

  deleteProperty(_: object, key: Key): boolean {
    return Reflect.deleteProperty(this.altered(), key);
  }

  defineProperty(_: object, key: Key, descriptor: PropertyDescriptor): boolean {
    return Reflect.defineProperty(this.altered(), key, descriptor);
  }

  has(_: object, key: Key): boolean {
    return Reflect.has(this.query(), key);
  }

  ownKeys(): Key[] {
    return Reflect.ownKeys(this.query());
  }

  getOwnPropertyDescriptor(_: object, key: Key): PropertyDescriptor | undefined {
    const descriptor = Reflect.getOwnPropertyDescriptor(this.query(), key);
    return descriptor && { ...descriptor, configurable: true };
  }

  getPrototypeOf(): object | null {
    return this.prototype;
  }

  private altered(): object {
    this.isAltered = true;
    return this.query();
  }

  /** A builder runs each time that it is awaited. Any other thenable, such as Prisma's, has one outcome. */
  private await(): Promise<unknown> {
    if (this.awaited && ![...RUNNING, 'toSQL'].some((name) => name in this.query())) return this.awaited;
    const start = (): Promise<unknown> =>
      new Promise((resolve, reject) => void (this.query() as PromiseLike<unknown>).then(resolve, reject));
    return (this.awaited = this.run(start, this.isAltered ? 'altered' : 'asBuilt'));
  }

  private run(start: () => Promise<unknown>, kind: QueryRunKind): Promise<unknown> {
    this.runs++;
    return this.follower.run(start, kind);
  }

  private call(key: Key, method: Method, args: unknown[]): unknown {
    const query = this.query();
    const invoke = (): unknown => Reflect.apply(method, query, args);
    if (DESCRIBING.test(String(key))) return invoke();
    if (RUNNING.has(key)) return this.run(() => new Promise((resolve) => resolve(invoke())), 'altered');
    this.isAltered = true;
    if (RUNNING_AT_ONCE.has(key) && 'execute' in query) {
      return this.follower.runAtOnce ? this.follower.runAtOnce(invoke) : this.runAtOnce(invoke);
    }
    const result = invoke();
    if (result === query) return this.proxy;
    if (types.isPromise(result)) {
      // The rows may go to a callback, as with Knex's `stream(handler)`.
      if (args.some((arg) => typeof arg === 'function')) this.follower.bypassed?.(String(key));
      return key === 'requestTransaction' ? this.runInBatch(result) : this.run(() => result, 'started');
    }
    if (isObject(result) && (key === 'prepare' || typeof Reflect.get(result, 'then') === 'function')) {
      return new QueryHandler(() => result, Reflect.getPrototypeOf(result), this.follower, true).proxy;
    }
    if (!GETTERS.test(String(key))) this.notePassedOn(key);
    return result;
  }

  /** Prisma answers `undefined` for a statement that it never sent. Advice sees a failure, and Prisma its own answer. */
  private runInBatch(answer: Promise<unknown>): Promise<unknown> {
    let unsent: Error | undefined;
    const outcome = answer.then((value) => {
      if (value !== undefined) return value;
      throw (unsent = new Error('The query was not sent, because an earlier one in its batch failed.'));
    });
    return this.run(() => outcome, 'started').catch((error: unknown) => {
      if (!unsent || error !== unsent) throw error;
    });
  }

  private runAtOnce(invoke: () => unknown): unknown {
    let result: unknown;
    try {
      result = invoke();
    } catch (error) {
      this.run(() => Promise.reject(error), 'started').catch(
        (late: unknown) => late === error || reportUnawaited(late),
      );
      throw error;
    }
    if (types.isPromise(result)) return this.run(() => result, 'started');
    this.run(() => Promise.resolve(result), 'started').catch(reportUnawaited);
    return result;
  }

  /** Tells the follower that the query is lost, unless the caller runs it within this turn of the event loop. */
  private notePassedOn(key: Key): void {
    this.follower.bypassed?.(key === Symbol.asyncIterator ? 'for await' : String(key));
    if (this.isPassedOn) return;
    this.isPassedOn = true;
    const { runs } = this;
    setImmediate(() => this.runs === runs && this.follower.lose?.());
  }
}

function reportUnawaited(error: unknown): void {
  logFailure('A hook failed after a synchronous query had given its rows.', error);
}
