import type { Site } from '../../engine/advice.js';
import type { Wrapper } from '../../engine/wrapper.js';
import { writtenNameOf, type Use } from '../../engine/use.js';
import { classNameOf } from '../../reflect/objects.js';
import { isRequestScoped, type ContextId, type NestModule, type Provider } from '../../nest/internals.js';

/** What resolving advice needs to know of an owner. `AppOwner` implements it. */
export interface OwnerInfo {
  /** The module from which advice providers are looked up. */
  readonly module: NestModule;
  /** Missing for static methods, and for objects made with `new` or `ModuleRef.create`. */
  readonly provider: Provider | undefined;
  /** The request that the owner's object was made for, if its advice is request-scoped. */
  readonly contextId: ContextId | undefined;
  /** Instances of transient and request-scoped dependencies that were made for this owner alone. */
  ownAdvice: Map<Provider, unknown> | undefined;
  /**
   * The last answer of `AdviceDependencies`. It is kept here because a table of all owners would slow the bootstrap.
   */
  lastDependencies?: ClassDependencies;
}

/** The uses of advice on all the methods of one class, and the providers that they run on. */
export interface ClassDependencies {
  readonly subject: object;
  readonly revision: number;
  readonly uses: readonly AppliedUse[];
  readonly providers: readonly Provider[];
}

/**
 * A use as applied to one method, for one owner's objects. A use on a class or from a pointcut is applied many times.
 */
export interface AppliedUse {
  readonly use: Use;
  readonly wrapper: Wrapper;
  /** The receiver of a call, a prototype for all its instances, or a class for a static method. */
  readonly subject: object;
  readonly owner: OwnerInfo;
}

/** How messages name it, as in `Loggable on Shop#buy`. */
export function describeUse({ use, wrapper, subject }: AppliedUse): string {
  return `${writtenNameOf(use)} on ${classNameOf(subject)}#${String(wrapper.location.key)}`;
}

/** The `Site#scope` of the objects that the use is applied to. */
export function scopeAt({ owner: { provider }, subject }: AppliedUse): Site['scope'] {
  if (typeof subject === 'function') return 'singleton';
  if (!provider) return 'unmanaged';
  if (isRequestScoped(provider)) return 'request';
  return provider.isTransient ? 'transient' : 'singleton';
}
