import { types } from 'node:util';
import { dataProperty, parentOf, type Key, type Method } from '../reflect/objects.js';
import { addWatchingPrototype, noteHandled, prototypeBehindWatcher } from './ignored-rejections.js';
import { answerAfter, iterateAfter, type PromiseSource } from './promise-calls.js';
import { kindOf } from './result-kind.js';

/**
 * The members that a promise has beyond `then`, `catch` and `finally`. Only their names are here, so keeping this keeps
 * no result alive.
 */
export interface PromiseMembers {
  readonly prototype: object | null;
  readonly ownMethods: readonly Key[];
}

/** For a method that has never run: the best-known methods of promises, from got, openai, Stripe and execa. */
export const USUAL_MEMBERS: PromiseMembers = {
  prototype: Promise.prototype,
  ownMethods: [
    ...['cancel', 'abort', 'kill', 'json', 'text', 'buffer', 'withResponse', 'asResponse'],
    ...['autoPagingEach', 'autoPagingToArray', Symbol.asyncIterator],
  ],
};

const membersOfDerived = new WeakMap<object, PromiseMembers>();

/**
 * The extra members of a promise, such as a `cancel`, an SDK's paging or a subclass's methods. A plain one has none.
 */
export function membersOf(promise: object): PromiseMembers | undefined {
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

/** Gives `derived`, the promise that advice returned, the class and the extra members of the method's own promise. */
export function withPromiseMembers(
  derived: Promise<unknown>,
  members: PromiseMembers,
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

/** Serves the members of `derived`: those that await it from `Promise`, and all others from the method's own promise. */
class MemberForwarder implements ProxyHandler<object> {
  constructor(
    private readonly derived: Promise<unknown>,
    private readonly members: PromiseMembers,
    private readonly source: PromiseSource,
  ) {}

  get(_: object, key: Key): unknown {
    if (key === 'constructor') noteHandled(this.derived);
    if (key === 'catch') return this.catch;
    if (key === 'constructor' || AWAITING.has(key)) return Reflect.get(Promise.prototype, key) as unknown;
    const { latest } = this.source;
    return latest ? this.memberOf(latest, key) : this.memberBeforeRun(key);
  }

  has(_: object, key: Key): boolean {
    const { latest } = this.source;
    return latest ? key in latest || AWAITING.has(key) : this.isExpected(key);
  }

  getPrototypeOf(): object | null {
    return this.members.prototype;
  }

  private memberOf(latest: object, key: Key): unknown {
    const member: unknown = Reflect.get(latest, key);
    if (typeof member !== 'function' || key in Object.prototype) return member;
    // A `cancel` that was assigned to the promise needs no `this`.
    const isUnwatchedCancel = CANCELLING.has(key) && !this.source.cancel && isOwnMethod(latest, key);
    return isUnwatchedCancel ? member : this.forwarded(key);
  }

  private memberBeforeRun(key: Key): unknown {
    if (key in Promise.prototype) return Reflect.get(Promise.prototype, key) as unknown;
    return this.isExpected(key) ? this.forwarded(key) : undefined;
  }

  /** Whether the promise that the method has yet to give is expected to have a method with this key. */
  private isExpected(key: Key): boolean {
    const { ownMethods, prototype } = this.members;
    if (ownMethods.includes(key)) return true;
    return prototype !== null && typeof dataProperty(prototype, key) === 'function';
  }

  private forwarded(key: Key): Method {
    if (key === Symbol.asyncIterator) return () => iterateAfter(this.derived, this.source);
    return (...args) => this.call(key, args);
  }

  /** Bluebird's `catch` may take filters before its handler, where that of a native promise would call the first filter. */
  private readonly catch = (...args: unknown[]): unknown =>
    args.length > 1 ? this.call('catch', args) : Promise.prototype.catch.apply(this.derived, args as []);

  /**
   * Calls an extra member, at once if the method has run, since it may be synchronous. If the member returns a promise,
   * that promise waits for the advice.
   */
  private call(key: Key, args: unknown[]): unknown {
    const callMember = (promise: object): unknown =>
      Reflect.apply(Reflect.get(promise, key) as Method, promise, args);
    const { latest } = this.source;
    if (CANCELLING.has(key)) {
      this.source.cancel?.();
      return latest && callMember(latest);
    }
    const early = latest && callMember(latest);
    if (latest && early === latest) return this.derived;
    if (latest && kindOf(early) !== 'promise') return early;

    const { answer, answers } = answerAfter(this.derived, this.source, key, callMember, early);
    const members = early ? membersOf(early) : this.members;
    return members ? withPromiseMembers(answer, members, answers) : answer;
  }
}

function isOwnMethod(promise: object, key: Key): boolean {
  return types.isPromise(promise) && (membersOf(promise)?.ownMethods.includes(key) ?? false);
}
