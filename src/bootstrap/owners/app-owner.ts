import { Chain } from '../../engine/chain.js';
import { identityOf } from '../../reflect/identity.js';
import type { Step } from '../../engine/layer.js';
import type { AppStatus } from '../../engine/ownership.js';
import type { Owner, Wrapper } from '../../engine/wrapper.js';
import { getOrAdd, parentOf } from '../../reflect/objects.js';
import { hasOwnCallbacks } from '../declared/attachments.js';
import type { ContextId, NestModule, Provider } from '../../nest/internals.js';
import type { OwnerInfo } from './applied-use.js';
import type { ChainBuilder } from '../declared/declarations.js';

/**
 * Links objects to one app's advice, and keeps their chains. An app has an owner for each provider, for each class with
 * advised static methods, and for each class that is listed in `classes` or has callbacks.
 */
export class AppOwner implements Owner, OwnerInfo {
  ownAdvice: Map<Provider, unknown> | undefined = undefined;
  lastDependencies: OwnerInfo['lastDependencies'] = undefined;
  /** The owners of other providers that give the same object. */
  sharedWith: Set<AppOwner> | undefined = undefined;
  /** True for singletons and static methods, which a wrapper may keep a strong reference to. */
  isLasting = false;
  /** By wrapper, then by an object that all receivers with the same advice share: usually their prototype. */
  private chains: WeakMap<Wrapper, WeakMap<object, Chain>> | undefined = undefined;
  /** The `identity` of each method, by wrapper and then by prototype or class. These outlast the chains. */
  private identities: WeakMap<Wrapper, WeakMap<object, object>> | undefined = undefined;

  constructor(
    readonly app: AppStatus,
    private readonly builder: ChainBuilder,
    readonly module: NestModule,
    readonly provider: Provider | undefined,
    readonly contextId: ContextId | undefined,
  ) {}

  /** An owner of its own for one instance, whose advice is made for the same request, or for none. */
  forRequest(contextId: ContextId | undefined): AppOwner {
    const owner = new AppOwner(this.app, this.builder, this.module, this.provider, contextId);
    owner.ownAdvice = this.ownAdvice ??= new Map();
    owner.identities = this.identities ??= new WeakMap();
    return owner;
  }

  /** Lets go of the chains and of all that they refer to. The next call builds its chain anew. */
  dropChains(): void {
    this.chains = this.lastDependencies = undefined;
  }

  stepFor(wrapper: Wrapper, subject: object, isDetached: boolean): Step {
    const isStatic = typeof subject === 'function';
    const shared = isStatic ? subject : (parentOf(subject) ?? subject);
    const hasOwnChain = isStatic || hasOwnCallbacks(identityOf(subject));
    // Instances share their prototype's chain, unless one has callbacks of its own.
    const chainKey = isDetached ? wrapper.location : hasOwnChain ? subject : shared;
    const built = this.chains?.get(wrapper)?.get(chainKey);
    if (built?.isCurrent) return built.step;
    const chain = new Chain(wrapper, subject, (wrappers) => {
      const identities = getOrAdd((this.identities ??= new WeakMap()), wrappers.at(-1)!, () => new WeakMap());
      const identity = getOrAdd(identities, shared, () => ({}));
      return this.builder.layersAt(this, wrappers, subject, isDetached, identity);
    });
    getOrAdd((this.chains ??= new WeakMap()), wrapper, () => new WeakMap()).set(chainKey, chain);
    return chain.step;
  }
}
