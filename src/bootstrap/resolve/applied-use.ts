import type { Site } from '../../engine/advice.js';
import type { Wrapper } from '../../engine/wrapper.js';
import { writtenNameOf, type Use } from '../../engine/use.js';
import { classNameOf } from '../../reflect/objects.js';
import { isRequestScoped, type ContextId, type NestModule, type Provider } from '../../nest/internals.js';

/** The objects that advice is resolved for: those of one provider, or some that have none. */
export interface OwnerInfo {
  /** Where advice is looked up from. */
  readonly module: NestModule;
  /** Missing for static methods, and for objects made with `new` or `ModuleRef.create`. */
  readonly provider: Provider | undefined;
  /** The request that they were made for, if their advice depends on it. */
  readonly contextId: ContextId | undefined;
  /** Instances made for these receivers alone, of advice that is not a singleton. */
  ownAdvice: Map<Provider, unknown> | undefined;
  /** Kept here by `Needs`: a table with every provider in it would slow the bootstrap. */
  lastDependencies?: ClassDependencies;
}

/** The uses of advice on all the methods of one class, and the providers that they run on. */
export interface ClassDependencies {
  readonly subject: object;
  readonly revision: number;
  readonly uses: readonly AppliedUse[];
  readonly providers: readonly Provider[];
}

/** One use of advice, on one method of one kind of receiver. */
export interface AppliedUse {
  readonly use: Use;
  readonly wrapper: Wrapper;
  /** A receiver, a prototype that stands for its instances, or a class for a static method. */
  readonly subject: object;
  readonly owner: OwnerInfo;
}

export function describeUse({ use, wrapper, subject }: AppliedUse): string {
  return `${writtenNameOf(use)} on ${classNameOf(subject)}#${String(wrapper.location.key)}`;
}

export function scopeAt({ owner: { provider }, subject }: AppliedUse): Site['scope'] {
  if (typeof subject === 'function') return 'singleton';
  if (!provider) return 'unmanaged';
  if (isRequestScoped(provider)) return 'request';
  return provider.isTransient ? 'transient' : 'singleton';
}
