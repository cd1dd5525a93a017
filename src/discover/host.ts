import { seamsAlong } from '../declare/seams.js';
import type { Site } from '../invoke/advice.js';
import type { Chain } from '../invoke/chain.js';
import type { Layer } from '../invoke/layer.js';
import type { Owner } from '../invoke/ownership.js';
import type { Seam } from '../invoke/seam.js';
import { ChainCache } from '../invoke/chain-cache.js';
import type { Use } from '../invoke/use.js';
import { isPrototype, parentOf } from '../support/objects.js';
import type { Application } from './application.js';
import { hasOwnCallbacks } from './callbacks/attachments.js';
import type { Plans } from './plans/plans.js';
import { layerAt } from './resolve/layers.js';
import { staticSlotOf, type ContextId, type NestModule, type Provider } from './nest/internals.js';
import { instanceInRequest, isConstructed } from './nest/scoped-instances.js';
import { advisedMethodAt, type Spot } from './resolve/spot.js';

/** A use, and where it is resolved. */
export interface UseAt extends Spot {
  readonly use: Use;
}

/** Serves the objects that one provider makes, or the statics and unmanaged instances of a class, in one app. */
export class Host implements Owner {
  /** Instances made for this host alone, of advice that is not a singleton. */
  loaded: Map<Provider, unknown> | undefined;
  /** Whether a seam may remember its receivers. Set for singletons and static methods. */
  isLasting = false;
  private chains: ChainCache | undefined;

  constructor(
    readonly app: Application,
    /** Where advice is looked up from. */
    readonly module: NestModule,
    readonly provider?: Provider,
    /** The request that its objects were made for, if their advice depends on it. */
    readonly contextId?: ContextId,
  ) {}

  get scope(): Site['scope'] {
    if (!this.provider) return 'unmanaged';
    if (!this.provider.isDependencyTreeStatic()) return 'request';
    return this.provider.isTransient ? 'transient' : 'singleton';
  }

  get plans(): Plans {
    return this.app.plansFor(this.provider);
  }

  forRequest(contextId: ContextId): Host {
    const host = new Host(this.app, this.module, this.provider, contextId);
    host.loaded = this.loaded ??= new Map();
    return host;
  }

  chainFor(seam: Seam, subject: object, isDetached: boolean): Chain {
    const isSingular = typeof subject === 'function' || hasOwnCallbacks(subject);
    const shape = isDetached ? seam.place : isSingular ? subject : (parentOf(subject) ?? subject);
    const chains = (this.chains ??= new ChainCache());
    return (
      chains.get(seam, shape) ?? chains.build(seam, shape, () => this.layersAt(seam, subject, isDetached))
    );
  }

  /** All that runs at a seam for such a subject, outermost first. */
  usesAt(seam: Seam, subject: object): UseAt[] {
    const wide = typeof subject === 'function' ? undefined : this.plans.of(prototypeFor(subject)).get(seam);
    const declared = [...(wide ?? []), ...seam.declared].map((use): UseAt => ({
      use,
      host: this,
      seam,
      subject,
    }));
    return [...declared, ...this.app.attachments.usesAt({ host: this, seam, subject })]
      .filter(({ use, host }) => host.app.settings.isEnabled(use))
      .sort((a, b) => a.use.order - b.use.order);
  }

  usesOn(subject: object): UseAt[] {
    return seamsAlong(subject).flatMap((seam) => this.usesAt(seam, subject));
  }

  /** Boxed, because a provider's value may be `undefined`. Nothing if there is no instance to be had now. */
  instanceOf(needed: Provider): { instance: unknown } | undefined {
    if (this.loaded?.has(needed)) return { instance: this.loaded.get(needed) };
    const lifetime = this.app.graph.lifetimeOf(needed);
    if (lifetime === 'singleton') return isConstructed(needed) ? staticSlotOf(needed) : undefined;
    if (lifetime === 'transient' || !this.provider || !this.contextId) return undefined;
    const instance = instanceInRequest(needed, this.provider, this.contextId);
    return instance === undefined ? undefined : { instance };
  }

  private layersAt(seam: Seam, subject: object, isDetached: boolean): Layer[] {
    const method = advisedMethodAt({ host: this, seam, subject }, isDetached);
    return this.usesAt(seam, subject).flatMap((at) => layerAt(at.use, at, method) ?? []);
  }
}

function prototypeFor(subject: object): object {
  return isPrototype(subject) ? subject : (parentOf(subject) ?? subject);
}
