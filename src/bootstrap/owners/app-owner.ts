import { Chain } from '../../engine/chain.js';
import type { AdvisedMethod, Layer, Step } from '../../engine/layer.js';
import type { AppStatus } from '../../engine/ownership.js';
import type { Use } from '../../engine/use.js';
import type { Owner, Wrapper } from '../../engine/wrapper.js';
import type { ContextId, Provider } from '../../nest/internals.js';
import { classOf, getOrAdd, parentOf } from '../../reflect/objects.js';
import type { ModuleState } from '../modules/module-state.js';
import { advisedMethodAt } from './method-facts.js';
import type { ProviderNames } from './provider-names.js';

/** Owns the instances of one provider, controller, enhancer or middleware. */
export type ProviderOwner = ObjectOwner<Provider>;
/** Owns what no provider gives: a class's static methods, or objects made with `new` or `ModuleRef.create`. */
export type UnmanagedOwner = ObjectOwner<undefined>;
export type AppOwner = ProviderOwner | UnmanagedOwner;

/** A class that an app knows, with one of its owners there. */
export interface KnownClass<ItsOwner extends AppOwner = AppOwner> {
  /** The prototype for the class's instances, or the class itself for its static methods. */
  readonly subject: object;
  readonly owner: ItsOwner;
}

/** A use as applied to one method, for one owner's objects. A use on a class or from a pointcut is applied many times. */
export interface AppliedUse {
  readonly use: Use;
  readonly wrapper: Wrapper;
  /** The receiver of a call, a prototype for all its instances, or a class for a static method. */
  readonly subject: object;
  /** For a callback on a single object, this is an owner in the app that attached it, whichever app owns the object. */
  readonly owner: AppOwner;
}

/** The uses on all the methods of one class, and the providers that must exist before those can run. */
export interface AdviceOnClass {
  readonly subject: object;
  readonly uses: readonly AppliedUse[];
  readonly dependencies: readonly Provider[];
  /** The revision of the app's declarations that this holds for. */
  readonly revision: number;
}

/** What an owner asks of its app. `FoundAdvice` answers, and says more of each method. */
export interface AdviceFinder {
  adviceOn(owner: AppOwner, subject: object): AdviceOnClass;
  usesOfChain(owner: AppOwner, wrappers: readonly Wrapper[], subject: object): AppliedUse[];
  hasOwnCallbacks(object: object): boolean;
  layerAt(applied: AppliedUse, method: AdvisedMethod): Layer | undefined;
  optionsOf(applied: AppliedUse): unknown;
}

/** An app, as its owners see it. */
export interface OwningApp extends AppStatus {
  readonly found: AdviceFinder;
  readonly names: ProviderNames;
}

/** Links objects to one app's advice, and keeps their chains. */
export class ObjectOwner<ItsProvider extends Provider | undefined> implements Owner {
  /** Instances of transient and request-scoped advice, by provider, that were made for this owner alone. */
  ownAdvice: Map<Provider, unknown> | undefined = undefined;
  /** The last answer of `adviceOn`. Each new instance asks again, and a table of all owners would slow the bootstrap. */
  lastAdvice: AdviceOnClass | undefined = undefined;
  /** The owners of other providers that give the same object. */
  sharedWith: ProviderOwner[] | undefined = undefined;
  /** True for singletons and static methods, which a wrapper may keep a strong reference to. */
  isLasting = false;
  /** By wrapper, then by an object that all receivers with the same advice share: usually their prototype. */
  private chains: WeakMap<Wrapper, WeakMap<object, Chain>> | undefined = undefined;
  /** The `identity` of each method, by wrapper and then by prototype or class. These outlast the chains. */
  private identities: WeakMap<Wrapper, WeakMap<object, object>> | undefined = undefined;

  /**
   * @param module the module from which advice providers are looked up
   * @param contextId the request that the owner's one object was made for, if its advice is request-scoped
   */
  constructor(
    readonly app: OwningApp,
    readonly module: ModuleState,
    readonly provider: ItsProvider,
    readonly contextId?: ContextId,
  ) {}

  /** An owner of its own for one instance, whose advice is made for the same request, or for none. */
  forRequest(contextId: ContextId | undefined): ObjectOwner<ItsProvider> {
    const owner = new ObjectOwner(this.app, this.module, this.provider, contextId);
    owner.ownAdvice = this.ownAdvice ??= new Map();
    owner.identities = this.identities ??= new WeakMap();
    return owner;
  }

  adviceOn(this: AppOwner, subject: object): AdviceOnClass {
    return this.app.found.adviceOn(this, subject);
  }

  /** Lets go of the chains and of all that they refer to. The next call builds its chain anew. */
  dropChains(): void {
    this.chains = this.lastAdvice = undefined;
  }

  stepFor(this: AppOwner, wrapper: Wrapper, subject: object, isDetached: boolean): Step {
    const { found, names } = this.app;
    const isStatic = typeof subject === 'function';
    const shared = isStatic ? subject : (parentOf(subject) ?? subject);
    // Instances share their prototype's chain, unless one has callbacks of its own.
    const hasOwnChain = isStatic || found.hasOwnCallbacks(subject);
    const chainKey = isDetached ? wrapper.location : hasOwnChain ? subject : shared;
    const built = this.chains?.get(wrapper)?.get(chainKey);
    if (built?.isCurrent) return built.step;

    const chain = new Chain(wrapper, subject, (wrappers) => {
      const innermost = wrappers.at(-1)!;
      const identities = getOrAdd((this.identities ??= new WeakMap()), innermost, () => new WeakMap());
      const identity = getOrAdd(identities, shared, () => ({}));
      const findName = names.finderOf((isStatic ? undefined : this.provider) ?? classOf(subject));
      const method = advisedMethodAt(innermost, subject, isDetached, findName, identity);
      const uses = found.usesOfChain(this, wrappers, subject);
      return uses.flatMap((applied) => applied.owner.app.found.layerAt(applied, method) ?? []);
    });
    getOrAdd((this.chains ??= new WeakMap()), wrapper, () => new WeakMap()).set(chainKey, chain);
    return chain.step;
  }
}
