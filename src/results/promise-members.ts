import { types } from 'node:util';
import { dataProperty, parentOf, type Key, type Method } from '../reflect/objects.js';
import { addWatchingPrototype, noteHandled, prototypeBehindWatcher } from './ignored-rejections.js';
import { answerAfter, type PromiseSource } from './promise-calls.js';
import { kindOf } from './result-kind.js';

/** What a promise has beyond `then`, `catch` and `finally`. It can be kept, since it holds none of the values. */
export interface Members {
  readonly prototype: object | null;
  readonly ownMethods: readonly Key[];
}

/** For a method that has never run: the best-known methods of promises, from got, openai, Stripe and execa. */
export const USUAL_MEMBERS: Members = {
  prototype: Promise.prototype,
  ownMethods: [
    ...['cancel', 'abort', 'kill', 'json', 'text', 'buffer', 'withResponse', 'asResponse'],
    ...['autoPagingEach', 'autoPagingToArray', Symbol.asyncIterator],
  ],
};

const membersOfDerived = new WeakMap<object, Members>();

/** Nothing for a bare promise. Others have a `cancel`, the paging of an SDK, or a class of their own. */
export function membersOf(promise: object): Members | undefined {
  const known = membersOfDerived.get(promise);
  if (known) return known;
  // Not all symbols, since Node keeps a promise's async context under some.
  const ownKeys: Key[] = Object.getOwnPropertyNames(promise);
  if (Object.hasOwn(promise, Symbol.asyncIterator)) ownKeys.push(Symbol.asyncIterator);
  const prototype = prototypeBehindWatcher(promise);
  const isBuiltInClass =
    prototype === Promise.prototype || (types.isPromise(promise) && !parentOf(parentOf(prototype!)!));
  if (ownKeys.length === 0 && isBuiltInClass) return undefined;
  return { prototype, ownMethods: ownKeys.filter((key) => typeof dataProperty(promise, key) === 'function') };
}

/** Makes `derived`, a promise of advice, pass for the method's own, and show the members of the one that it gave last. */
export function withPromiseMembers(
  derived: Promise<unknown>,
  members: Members,
  source: PromiseSource,
): Promise<unknown> {
  // As a prototype, the Proxy is asked only for what the promise lacks, and leaves it a real promise.
  const prototype = new Proxy({}, new MemberForwarder(derived, members, source));
  addWatchingPrototype(prototype);
  membersOfDerived.set(derived, members);
  return Object.setPrototypeOf(derived, prototype) as Promise<unknown>;
}

const AWAITING = new Set<Key>(['then', 'catch', 'finally']);
const CANCELLING = new Set<Key>(['cancel', 'abort', 'kill']);

function isHungOn(promise: object, key: Key): boolean {
  return types.isPromise(promise) && (membersOf(promise)?.ownMethods.includes(key) ?? false);
}

class MemberForwarder implements ProxyHandler<object> {
  constructor(
    private readonly derived: Promise<unknown>,
    private readonly members: Members,
    private readonly source: PromiseSource,
  ) {}

  get(_: object, key: Key): unknown {
    if (key === 'constructor') noteHandled(this.derived);
    if (key === 'catch') return this.catch;
    if (key in Promise.prototype && (key === 'constructor' || AWAITING.has(key) || !this.source.latest)) {
      return Reflect.get(Promise.prototype, key) as unknown;
    }
    const { latest, cancel } = this.source;
    if (latest) {
      const member: unknown = Reflect.get(latest, key);
      // A `cancel` that the method hung on its promise needs no `this`, and stays itself if no advice has to hear of it.
      const isUnchanged =
        key in Object.prototype || (CANCELLING.has(key) && !cancel && isHungOn(latest, key));
      if (typeof member !== 'function' || isUnchanged) return member;
    } else if (!this.has(_, key)) return undefined;

    if (key === Symbol.asyncIterator) return () => this.iterate();
    return (...args: unknown[]): unknown => this.call(key, args);
  }

  has(_: object, key: Key): boolean {
    const { latest } = this.source;
    if (latest) return key in latest || AWAITING.has(key);
    const { ownMethods, prototype } = this.members;
    return (
      ownMethods.includes(key) || (prototype !== null && typeof dataProperty(prototype, key) === 'function')
    );
  }

  getPrototypeOf(): object | null {
    return this.members.prototype;
  }

  /** Bluebird's `catch` may take filters before its handler, where that of a native promise would call the first filter. */
  private readonly catch = (...args: unknown[]): unknown =>
    args.length > 1 ? this.call('catch', args) : Promise.prototype.catch.apply(this.derived, args as []);

  /** The method is called at once if it can be, since it may answer at once. A promise that it gives waits for the advice. */
  private call(key: Key, args: unknown[]): unknown {
    const use = (promise: object): unknown =>
      Reflect.apply(Reflect.get(promise, key) as Method, promise, args);
    const { latest } = this.source;
    if (CANCELLING.has(key)) {
      this.source.cancel?.();
      return latest && use(latest);
    }
    const early = latest && use(latest);
    if (latest && early === latest) return this.derived;
    if (latest && kindOf(early) !== 'promise') return early;

    const { answer, answers } = answerAfter(this.derived, this.source, key, use, early);
    const members = early ? membersOf(early) : this.members;
    return members ? withPromiseMembers(answer, members, answers) : answer;
  }

  /** The first item stands for the call. Later ones, such as further pages, are the iterator's own work. */
  private iterate(): AsyncIterableIterator<unknown> {
    let items: AsyncIterator<unknown> | undefined;
    const begin = (promise: object): unknown => {
      items = (promise as AsyncIterable<unknown>)[Symbol.asyncIterator]();
      return items.next();
    };
    const first = (): Promise<unknown> => {
      const early = this.source.latest && begin(this.source.latest);
      return answerAfter(this.derived, this.source, 'for await', begin, early).answer;
    };
    return {
      next: () => items?.next() ?? (first() as Promise<IteratorResult<unknown>>),
      return: (value: unknown) => items?.return?.(value) ?? Promise.resolve({ done: true, value }),
      [Symbol.asyncIterator]() {
        return this;
      },
    };
  }
}
