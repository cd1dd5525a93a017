import { findMember, noSuchMember } from '../../decorators/members.js';
import { wrapperOf } from '../../decorators/wrapper-registry.js';
import { declaredReturns } from '../../engine/signature.js';
import { outdateChainsOf } from '../../engine/outdating.js';
import { isRequired, nameOf, type Use } from '../../engine/use.js';
import type { Wrapper } from '../../engine/wrapper.js';
import { AdviceResolutionError, NonExistingMethodError } from '../../errors/advisor.error.js';
import { warnOnce } from '../../logging/say-once.js';
import { isWatched } from '../../nest/instance-watch.js';
import {
  classProvidedBy,
  isMadeByNest,
  isOutOfReach,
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
import type { AppliedUse } from '../owners/app-owner.js';
import type { Attacher } from './attacher.js';
import { Handles } from './handles.js';

/** A callback whose target is an injection token. */
interface TokenCallback {
  readonly use: Use;
  readonly token: unknown;
  readonly keys: readonly Key[];
  /** If the token is a class: its prototype, which has the callback as any class does. */
  readonly prototype: object | undefined;
}

interface Tracked extends TokenCallback {
  readonly providers: WeakSet<Provider>;
  /** The methods that have a copy of the use, by prototype or object. */
  readonly copied: WeakMap<object, Set<Key>>;
  readonly copies: Handles;
}

/** For the use of a token callback, and for each copy with the prototype or object that it is on. */
const placements = new WeakMap<Use, { readonly callback: Tracked; readonly holder?: object }>();

/**
 * A token's callback may be on an object, on its class and on the token's class. Only the nearest of those runs, and the
 * one on its class only if the object is provided under the token.
 */
export function isNearestPlacement({ use, owner, subject, wrapper }: AppliedUse): boolean {
  const { callback, holder } = placements.get(use) ?? {};
  if (!callback) return true;
  const isProvided = owner.provider && callback.providers.has(owner.provider);
  const prototype = isPrototype(subject) ? subject : parentOf(subject);
  const candidates = [!isPrototype(subject) && identityOf(subject), isProvided && prototype];
  return holder === candidates.find((one) => one && callback.copied.get(one)?.has(wrapper.location.key));
}

/** Puts callbacks on what an app provides under their tokens: on a provider's class, or else on each of its objects. */
export class TokenCallbacks {
  private readonly all = new Set<Tracked>();
  private readonly byProvider = new WeakMap<Provider, Set<Tracked>>();
  private readonly usedInRequests = new WeakSet<Provider>();
  /** Until the app starts: the callbacks whose token a test's `useMocker` may yet provide. */
  private awaitingMocks: TokenCallback[] | undefined = [];

  constructor(
    private readonly graph: ProviderGraph,
    private readonly attacher: Attacher,
  ) {}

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
    if (!this.awaitingMocks) this.reportOutOfReach(request);
    const callback: Tracked = {
      ...request,
      providers: new WeakSet(),
      copied: new WeakMap(),
      copies: new Handles(),
    };
    placements.set(callback.use, { callback });
    this.all.add(callback);
    this.reachProviders(callback);
  }

  /** Throws for a token that has not been mocked after all. */
  start(): void {
    for (const request of this.awaitingMocks ?? []) this.refuseUnknown(request);
    this.awaitingMocks = undefined;
    // The warning of the bootstrap covers all other.
    for (const callback of this.all) if (isRequired(callback.use)) this.reportOutOfReach(callback);
  }

  /** Removes the copies of the use, and attaches no more. */
  remove(use: Use): void {
    const callback = placements.get(use)?.callback;
    if (!callback || !this.all.delete(callback)) return;
    for (const provider of this.graph.allOf(callback.token)) this.byProvider.get(provider)?.delete(callback);
    callback.copies.removeAll();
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
    for (const callback of callbacks) if (this.all.has(callback)) this.reach(callback, instance, provider);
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
      for (const holder of holders.filter(isObject)) this.reach(callback, identityOf(holder), provider);
    }
  }

  /** Attaches the callback to those methods of a provided class or object that do not inherit it. */
  private reach(callback: Tracked, holder: object, provider: Provider): void {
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
    placements.set(copy, { callback, holder });
    const { detach, classWrappers } = this.attacher.attach({
      use: copy,
      holder,
      members,
      // The app owns what it provides already, except for a mock from `useMocker`, which comes after the scan.
      claimsHolder: !isWatched(provider) && !isMadeByNest(provider),
      condition: isNearestPlacement,
      beforeCheck: (wrapper) => substitute(callback, provider, wrapper),
    });
    callback.copies.track(copy, detach, classWrappers);
  }

  /** On a Nest that is not supported, the app does not get the objects of a provider that is no singleton. */
  private reportOutOfReach({ use, token }: TokenCallback): void {
    if (!this.substitutesFor(token).some(isOutOfReach)) return;
    const message =
      `${nameOf(use)} cannot run on ${tokenName(token)}, because this version of Nest is not supported and the ` +
      'provider is no singleton. Attach it to the class, or upgrade nestjs-advisor.';
    if (isRequired(use)) throw new AdviceResolutionError(message);
    warnOnce(use, message);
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

/** Tells the wrapper of a provided method what the token's class says of that method, for which it stands in. */
function substitute({ use, token, prototype }: Tracked, provider: Provider, wrapper: Wrapper): void {
  const { key } = wrapper.location;
  // A test may have overridden the class that the module declares.
  const declared = declaredClassOf(provider);
  const replaced = [prototype, declared && prototypeOf(declared)].flatMap(
    (one) => (one && findMember(one, key)) ?? [],
  );
  for (const { method, definer, field } of replaced) {
    // A mock of an async method is rarely async itself.
    wrapper.assumeReturns(declaredReturns(method, { holder: definer, key, field }));
    const inner = wrapperOf(method, key);
    if (inner) outdateChainsOf(inner);
  }
  // If nothing says what a mock function returns, an async hook shows that the real method is asynchronous.
  const isUnknownMock = replaced.length === 0 && wrapper.returns === 'unknown' && 'mock' in wrapper.method;
  if (!isUnknownMock || use.advice || !isAsyncFunction(use.hooks?.before ?? use.hooks?.around)) return;
  wrapper.assumeReturns('promise');
  outdateChainsOf(wrapper);
  warnOnce(
    use,
    `${nameOf(use)} is async, so the mock of ${tokenName(token)}#${String(key)} is taken to return a Promise. ` +
      'To say so, mock it with an async function, which may call the mock function.',
  );
}

/** The error to give if a class has the key neither as a method nor as a property of its instances. */
function lackOf(prototype: object, key: Key, use: Use): Error | undefined {
  const fault = findMember(prototype, key) ? undefined : noSuchMember(prototype, key, nameOf(use));
  return fault instanceof NonExistingMethodError ? fault : undefined;
}
