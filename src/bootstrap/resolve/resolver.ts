import { AdvisorError } from '../../errors/advisor.error.js';
import type { AdvisedMethod, Layer } from '../../engine/layer.js';
import type { CallbackUse, Use } from '../../engine/use.js';
import { prototypeOf } from '../../reflect/objects.js';
import {
  classProvidedBy,
  isConstructed,
  staticSlotOf,
  type NestModule,
  type Provider,
} from '../../nest/internals.js';
import type { ProviderGraph } from '../../nest/provider-graph.js';
import { enhancerFor, scopedInstance } from '../../nest/scoped-instances.js';
import type { Settings } from '../settings.js';
import { AdviceLookup } from './advice-lookup.js';
import { checkHooks, checkHooksOfClass } from './hook-checks.js';
import { layerOf } from './layer-of.js';
import { Preparations } from './preparations.js';
import { noInstanceOf, outlivesRequest } from './unavailable-advice.js';
import { scopeAt, type UseSite } from './applied-use.js';

/** Turns one use of advice into its provider, its options and the result of its `prepare`. */
export class Resolver {
  private readonly preparations = new Preparations();
  private readonly lookup: AdviceLookup;

  constructor(
    private readonly graph: ProviderGraph,
    private readonly settings: Settings,
  ) {
    this.lookup = new AdviceLookup(graph, settings);
  }

  isEnabled(use: Use): boolean {
    return this.settings.isEnabled(use);
  }

  /** The providers that these uses run on, as far as is known yet. A lookup that fails is left for `check` to report. */
  providersFor(sites: readonly UseSite[]): { providers: Provider[]; isComplete: boolean } {
    const providers = new Set<Provider | undefined>();
    let isComplete = true;
    for (const at of sites) {
      try {
        const found = at.use.advice && this.lookup.providersOf(at.use, at);
        for (const provider of found?.providers ?? [providerAwaitedBy(at.use as CallbackUse)]) {
          providers.add(provider);
        }
        isComplete &&= found?.isComplete ?? true;
      } catch (error) {
        if (!(error instanceof AdvisorError)) throw error;
      }
    }
    return { providers: [...providers].filter((provider) => provider !== undefined), isComplete };
  }

  /** A provider's callback has no layer until the provider exists. */
  layerAt(at: UseSite, method: AdvisedMethod): Layer | undefined {
    const { use } = at;
    const found = use.advice && this.lookup.find(use, at);
    const advice = found ? this.instanceOf(found.provider, at) : (use as CallbackUse).hooks;
    if (!found && !advice) return undefined;
    checkHooks(advice, at);
    const injected = found?.injected.map((provider) => provider && this.instanceOf(provider, at)) ?? [];
    const prepared = found && this.preparations.of(at, found, advice, injected);
    return layerOf(
      use,
      found?.type,
      { method, advice, options: found?.options ?? {}, prepared, injected },
      this.settings,
    );
  }

  /** Throws what `layerAt` would, as far as can be known without a request. */
  check(at: UseSite): void {
    if (!at.use.advice) return at.use.hooks && checkHooks(at.use.hooks, at);
    const found = this.lookup.find(at.use, at);
    const injected = found.injected.map((one) =>
      !one || this.awaitsRequest(one, at) ? undefined : this.instanceOf(one, at),
    );
    if (!this.awaitsRequest(found.provider, at)) {
      const advice = this.instanceOf(found.provider, at);
      checkHooks(advice, at);
      return void this.preparations.of(at, found, advice, injected);
    }
    const type = classProvidedBy(found.provider);
    if (!type) return;
    checkHooksOfClass(type, at);
    this.preparations.tryAhead(at, found, prototypeOf(type), injected);
  }

  private awaitsRequest(needed: Provider, at: UseSite): boolean {
    if (this.graph.lifetimeOf(needed) !== 'request' || scopeAt(at) !== 'request') return false;
    if (!this.graph.isDurable(at.receivers.provider!) || this.graph.isDurable(needed)) return true;
    throw outlivesRequest(needed, at);
  }

  private instanceOf(needed: Provider, at: UseSite): unknown {
    const { loaded, provider, contextId } = at.receivers;
    if (loaded?.has(needed)) return loaded.get(needed);
    const lifetime = this.graph.lifetimeOf(needed);
    if (lifetime === 'singleton' && isConstructed(needed)) return staticSlotOf(needed).instance;
    const ofRequest =
      lifetime === 'request' && provider && contextId
        ? scopedInstance(enhancerFor(needed), provider, contextId)
        : undefined;
    if (ofRequest !== undefined) return ofRequest;
    throw noInstanceOf(needed, at, this.graph);
  }
}

/** Looked up anew, because Nest 10 replaces the providers of a module that is loaded again. */
function providerAwaitedBy({ hooks, addedBy, providerToken }: CallbackUse): Provider | undefined {
  if (hooks || !addedBy) return undefined;
  const { providers, controllers, injectables } = addedBy as NestModule;
  return providers.get(providerToken) ?? controllers.get(providerToken) ?? injectables.get(providerToken);
}
