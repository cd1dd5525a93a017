import { findMember, noSuchMember, type Member } from '../../decorators/members.js';
import { wrapperOf } from '../../decorators/wrapper-registry.js';
import { declaredReturns } from '../../engine/signature.js';
import { outdateChainsOf } from '../../engine/outdating.js';
import { nameOf, type Use } from '../../engine/use.js';
import type { Wrapper } from '../../engine/wrapper.js';
import { AdviceResolutionError, NonExistingMethodError } from '../../errors/advisor.error.js';
import { warnOnce } from '../../logging/say-once.js';
import { isWatched } from '../../nest/instance-watch.js';
import {
  classProvidedBy,
  isMadeByNest,
  lastingInstancesOf,
  tokenName,
  type Provider,
} from '../../nest/internals.js';
import { declaredClassOf, type ProviderGraph } from '../../nest/provider-graph.js';
import { identityOf } from '../../reflect/identity.js';
import {
  getOrAdd,
  isAsyncFunction,
  isObject,
  isOrInherits,
  isPrototype,
  parentOf,
  prototypeOf,
  type Key,
} from '../../reflect/objects.js';
import type { AppliedUse } from '../owners/applied-use.js';

/** Attaches a copy of a callback's use to a provided class or object. */
export type AttachCopy = (copy: Use, holder: object, members: Member[]) => unknown;

/** A callback whose target is an injection token. */
interface TokenCallback {
  readonly use: Use;
  readonly token: unknown;
  readonly keys: readonly Key[];
  /** If the token is a class: its prototype, which has the callback as any class does. */
  readonly prototype: object | undefined;
  readonly attachCopy: AttachCopy;
}

interface Tracked extends TokenCallback {
  readonly providers: WeakSet<Provider>;
  /** The methods that have a copy of the use, by prototype or object. */
  readonly copied: WeakMap<object, Set<Key>>;
}

/** For the use of a token callback, and for each copy with the prototype or object that it is on, and its provider. */
const placements = new WeakMap<
  Use,
  { readonly callback: Tracked; readonly holder?: object; readonly provider?: Provider }
>();

/**
 * A token's callback may be on an object, on its class and on the token's class. Only the nearest of those runs, and the
 * one on its class only if the object is provided under the token.
 */
export function isInForce({ use, owner, subject, wrapper }: AppliedUse): boolean {
  const { callback, holder } = placements.get(use) ?? {};
  if (!callback) return true;
  const isProvided = owner.provider && callback.providers.has(owner.provider);
  const prototype = isPrototype(subject) ? subject : parentOf(subject);
  const candidates = [!isPrototype(subject) && identityOf(subject), isProvided && prototype];
  return holder === candidates.find((one) => one && callback.copied.get(one)?.has(wrapper.location.key));
}

/** To be called when a copy has been attached to a wrapper, which then takes the place of the token class's own. */
export function substituteFor(copy: Use, wrapper: Wrapper): void {
  const { key } = wrapper.location;
  for (const { method, definer, field } of replacedBy(copy, key)) {
    // A mock of an async method is rarely async itself.
    wrapper.assumeReturns(declaredReturns(method, { holder: definer, key, field }));
    const inner = wrapperOf(method, key);
    if (inner) outdateChainsOf(inner);
  }
}

/** If nothing says what a mock function returns, an async hook shows that the real method is asynchronous. */
export function letMockWait(copy: Use, wrapper: Wrapper): void {
  const { key } = wrapper.location;
  const waits = !copy.advice && isAsyncFunction(copy.hooks?.before ?? copy.hooks?.around);
  const isUnknownMock = wrapper.returns === 'unknown' && 'mock' in wrapper.method;
  if (!waits || !isUnknownMock || replacedBy(copy, key).length > 0) return;
  const { use, token } = placements.get(copy)!.callback;
  wrapper.assumeReturns('promise');
  outdateChainsOf(wrapper);
  warnOnce(
    use,
    `${nameOf(use)} is async, so the mock of ${tokenName(token)}#${String(key)} is taken to return a Promise. ` +
      'To say so, mock it with an async function, which may call the mock function.',
  );
}

/** Whether the copy is on a mock from `useMocker`, which comes after the scan and so has no owner. */
export function isOnAutoMock(copy: Use): boolean {
  const provider = placements.get(copy)!.provider!;
  return !isWatched(provider) && !isMadeByNest(provider);
}

/** The method in the token's class, and in the provided class that a test may have overridden. */
function replacedBy(copy: Use, key: Key): Member[] {
  const { callback, provider } = placements.get(copy)!;
  const declared = declaredClassOf(provider!);
  return [callback.prototype, declared && prototypeOf(declared)].flatMap(
    (one) => (one && findMember(one, key)) ?? [],
  );
}

/** Puts callbacks on what an app provides under their tokens: on a provider's class, or else on each of its objects. */
export class TokenCallbacks {
  private readonly all = new Set<Tracked>();
  private readonly byProvider = new WeakMap<Provider, Set<Tracked>>();
  private readonly usedInRequests = new WeakSet<Provider>();
  /** Until the app starts: the callbacks whose token a test's `useMocker` may yet provide. */
  private awaitingMocks: TokenCallback[] | undefined = [];

  constructor(private readonly graph: ProviderGraph) {}

  /** The tokens that have callbacks. */
  get tokens(): unknown[] {
    return [...new Set([...this.all].map(({ token }) => token))];
  }

  /** The providers of a token, except for a class that is provided under its own name. */
  substitutesFor(token: unknown): Provider[] {
    return this.graph.allOf(token).filter((provider) => classProvidedBy(provider) !== token);
  }

  usesOn(token: unknown): Use[] {
    return [...this.all].filter((one) => one.token === token).map(({ use }) => use);
  }

  /** Throws if the token or a method is surely unknown. */
  add(request: TokenCallback): void {
    const { token } = request;
    const mayBeMocked =
      this.awaitingMocks && this.graph.allOf(token).length === 0 && this.graph.isInjected(token);
    if (mayBeMocked) this.awaitingMocks!.push(request);
    else this.refuseUnknown(request);
    const callback: Tracked = { ...request, providers: new WeakSet(), copied: new WeakMap() };
    placements.set(callback.use, { callback });
    this.all.add(callback);
    this.reachProviders(callback);
  }

  /** Throws for a token that has not been mocked after all. */
  start(): void {
    for (const request of this.awaitingMocks ?? []) this.refuseUnknown(request);
    this.awaitingMocks = undefined;
  }

  /** Attaches no further copies of the use. */
  remove(use: Use): void {
    const callback = placements.get(use)?.callback;
    if (!callback || !this.all.delete(callback)) return;
    for (const provider of this.graph.allOf(callback.token)) this.byProvider.get(provider)?.delete(callback);
  }

  /** To be called when a lazy load or `useMocker` has added providers. */
  reachNewProviders(): void {
    for (const callback of this.all) this.reachProviders(callback);
  }

  /** To be called with each object that a provider gives, before Nest injects it. */
  noteInstance(instance: unknown, provider: Provider, isPerRequest: boolean): void {
    if (isPerRequest) this.usedInRequests.add(provider);
    const callbacks = this.byProvider.get(provider);
    if (!callbacks || !isObject(instance)) return;
    for (const callback of callbacks) if (this.all.has(callback)) reach(callback, instance, provider);
  }

  private reachProviders(callback: Tracked): void {
    for (const provider of this.substitutesFor(callback.token)) {
      if (callback.providers.has(provider)) continue;
      callback.providers.add(provider);
      getOrAdd(this.byProvider, provider, () => new Set()).add(callback);
      const type = classProvidedBy(provider);
      const isOnClass = type && callback.keys.every((key) => findMember(prototypeOf(type), key));
      if (!isOnClass && this.usedInRequests.has(provider)) {
        warnOnce(
          callback.use,
          `${nameOf(callback.use)} will not run on the objects that ${tokenName(callback.token)} has already given ` +
            'for requests. Attach it before the first request, or provide a class that has the method with useClass.',
        );
      }
      const holders = [type && prototypeOf(type), ...lastingInstancesOf(provider)];
      for (const holder of holders.filter(isObject)) reach(callback, identityOf(holder), provider);
    }
  }

  private refuseUnknown({ use, token, keys, prototype }: TokenCallback): void {
    const types = this.substitutesFor(token).map(classProvidedBy);
    if (!prototype && types.length === 0) {
      throw new AdviceResolutionError(
        `${nameOf(use)} cannot go on ${tokenName(token)}: no module provides that token. Check its spelling, or ` +
          'provide it. If a lazy module provides it, attach the callback in that module.',
      );
    }
    for (const key of keys) {
      if (prototype && findMember(prototype, key)) continue;
      if (types.length === 0) {
        const fault = noSuchMember(prototype!, key, nameOf(use));
        if (!(fault instanceof NonExistingMethodError) || this.graph.allOf(token).length > 0) throw fault;
        throw new NonExistingMethodError(
          `${fault.message} If the method is abstract, the cause is that no module provides ${tokenName(token)}: provide it.`,
        );
      }
      // What a factory gives is not known yet, and a value may be a partial mock.
      const faults = types.map((type) => type && lackOf(prototypeOf(type), key, use));
      if (faults.every(Boolean)) throw faults[0]!;
    }
  }
}

/** Attaches the callback to those methods of a provided class or object that do not inherit it. */
function reach(callback: Tracked, holder: object, provider: Provider): void {
  const { use, token, copied } = callback;
  const type = classProvidedBy(provider);
  const members = callback.keys.flatMap((key) => {
    const member = findMember(holder, key);
    // Nest's unconstructed stand-ins lack a class's arrow functions, so a class is judged by its prototype.
    if (!member && (!type || (holder === prototypeOf(type) && lackOf(holder, key, use)))) {
      warnOnce(
        use,
        `${nameOf(use)} will not run on ${tokenName(token)}#${String(key)}: what ${provider.host?.name} provides ` +
          'under that token has no such method, or is a Proxy that makes it on demand. Define the method on the ' +
          'object, or correct the name.',
      );
    }
    const parent = type && copied.get(prototypeOf(type))?.has(key) ? prototypeOf(type) : callback.prototype;
    const isInherited =
      parent && isOrInherits(holder, parent) && findMember(parent, key)?.method === member?.method;
    return member && !isInherited && !copied.get(holder)?.has(key) ? [member] : [];
  });
  if (members.length === 0) return;
  for (const { key } of members) getOrAdd(copied, holder, () => new Set()).add(key);
  // It inherits, because the use gets its hook only once the callback's own provider has been constructed.
  const copy = Object.create(use) as Use;
  placements.set(copy, { callback, holder, provider });
  callback.attachCopy(copy, holder, members);
}

/** The error to give if a class has the key neither as a method nor as a property of its instances. */
function lackOf(prototype: object, key: Key, use: Use): Error | undefined {
  const fault = findMember(prototype, key) ? undefined : noSuchMember(prototype, key, nameOf(use));
  return fault instanceof NonExistingMethodError ? fault : undefined;
}
