import { findMember, noSuchMember, type Member } from '../../decorators/members.js';
import { wrapperOf } from '../../decorators/wrapper-registry.js';
import { nameOf, type Use } from '../../engine/use.js';
import type { Wrapper } from '../../engine/wrapper.js';
import { AdviceResolutionError, NonExistingMethodError } from '../../errors/advisor.error.js';
import { warnOnce } from '../../logging/say-once.js';
import { classProvidedBy, lastingInstancesOf, tokenName, type Provider } from '../../nest/internals.js';
import { identityOf } from '../../reflect/identity.js';
import {
  getOrAdd,
  isObject,
  isOrInherits,
  isPrototype,
  parentOf,
  prototypeOf,
  type Key,
} from '../../reflect/objects.js';
import type { AppliedUse } from '../resolve/applied-use.js';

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

/** For the use of a token callback, and for each copy with the prototype or object that it is on. */
const placements = new WeakMap<Use, { readonly callback: Tracked; readonly holder?: object }>();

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
  const { prototype } = placements.get(copy)!.callback;
  const { key } = wrapper.location;
  const replaced = prototype && wrapperOf(findMember(prototype, key)?.method, key);
  if (!replaced) return;
  // A mock of an async method is rarely async itself.
  wrapper.assumeReturns(replaced.returns);
  replaced.invalidate();
}

/** Puts callbacks on what an app provides under their tokens: on a provider's class, or else on each of its objects. */
export class TokenCallbacks {
  private readonly all = new Set<Tracked>();
  private readonly byProvider = new WeakMap<Provider, Set<Tracked>>();

  /** @param providersOf every provider of a token in the app, with each alias followed to its end */
  constructor(private readonly providersOf: (token: unknown) => readonly Provider[]) {}

  /** The tokens that have callbacks. */
  get tokens(): unknown[] {
    return [...new Set([...this.all].map(({ token }) => token))];
  }

  /** The providers of a token, except for a class that is provided under its own name. */
  substitutesFor(token: unknown): Provider[] {
    return this.providersOf(token).filter((provider) => classProvidedBy(provider) !== token);
  }

  usesOn(token: unknown): Use[] {
    return [...this.all].filter((one) => one.token === token).map(({ use }) => use);
  }

  /** Throws if the token or a method is surely unknown. */
  add(request: TokenCallback): void {
    this.refuseUnknown(request);
    const callback: Tracked = { ...request, providers: new WeakSet(), copied: new WeakMap() };
    placements.set(callback.use, { callback });
    this.all.add(callback);
    this.reachProviders(callback);
  }

  /** Attaches no further copies of the use. */
  remove(use: Use): void {
    const callback = placements.get(use)?.callback;
    if (!callback || !this.all.delete(callback)) return;
    for (const provider of this.providersOf(callback.token)) this.byProvider.get(provider)?.delete(callback);
  }

  /** To be called when a lazy load has added providers. */
  reachNewProviders(): void {
    for (const callback of this.all) this.reachProviders(callback);
  }

  /** To be called with each object that a provider gives, before Nest injects it. */
  noteInstance(instance: unknown, provider: Provider): void {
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
      if (types.length === 0) throw noSuchMember(prototype!, key, nameOf(use));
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
          'under that token has no such method. Add the method to it, or correct the name.',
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
  callback.attachCopy(copy, holder, members);
}

/** The error to give if a class has the key neither as a method nor as a property of its instances. */
function lackOf(prototype: object, key: Key, use: Use): Error | undefined {
  const fault = findMember(prototype, key) ? undefined : noSuchMember(prototype, key, nameOf(use));
  return fault instanceof NonExistingMethodError ? fault : undefined;
}
