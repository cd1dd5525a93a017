import { ChainCache } from '../../engine/chain-cache.js';
import { identityOf } from '../../reflect/identity.js';
import type { Step } from '../../engine/layer.js';
import type { AppStatus } from '../../engine/ownership.js';
import type { Owner, Wrapper } from '../../engine/wrapper.js';
import { parentOf } from '../../reflect/objects.js';
import { hasOwnCallbacks } from '../callbacks/attachments.js';
import type { ContextId, NestModule, Provider } from '../../nest/internals.js';
import type { OwnerInfo } from '../resolve/applied-use.js';
import type { ChainBuilder } from './chain-builder.js';

/** The owner, in one app, of what one provider makes, or of a class's static methods or its `new` objects. */
export class AppOwner implements Owner, OwnerInfo {
  loaded: Map<Provider, unknown> | undefined = undefined;
  lastDependencies: OwnerInfo['lastDependencies'] = undefined;
  /** The owners of other providers that give the same object. */
  sharedWith: Set<AppOwner> | undefined = undefined;
  /** Set for singletons and static methods. */
  isLasting = false;
  private chains: ChainCache | undefined = undefined;

  constructor(
    readonly app: AppStatus,
    private readonly builder: ChainBuilder,
    readonly module: NestModule,
    readonly provider: Provider | undefined,
    readonly contextId: ContextId | undefined,
  ) {}

  /** For one instance whose advice is request-scoped. */
  forRequest(contextId: ContextId): AppOwner {
    const owner = new AppOwner(this.app, this.builder, this.module, this.provider, contextId);
    owner.loaded = this.loaded ??= new Map();
    return owner;
  }

  stepFor(wrapper: Wrapper, subject: object, isDetached: boolean): Step {
    const hasOwnChain = typeof subject === 'function' || hasOwnCallbacks(identityOf(subject));
    const shape = isDetached ? wrapper.location : hasOwnChain ? subject : (parentOf(subject) ?? subject);
    const chains = (this.chains ??= new ChainCache());
    return (
      chains.get(wrapper, shape) ??
      chains.build(wrapper, shape, () => this.builder.layersAt(this, wrapper, subject, isDetached))
    ).step;
  }
}
