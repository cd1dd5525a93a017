import { ContextIdFactory } from '@nestjs/core';
import { classOf, getOrAdd, type Class } from '../../reflect/objects.js';
import type { Hold } from '../../nest/instance-watch.js';
import { classProvidedBy, isConstructed, STATIC_CONTEXT, whenConstructed } from '../../nest/internals.js';
import type { ContextId, Provider } from '../../nest/internals.js';
import type { ProviderGraph } from '../../nest/provider-graph.js';
import {
  enhancerFor,
  inquirerFor,
  isEnhancedBy,
  isEnhancer,
  loadEnhancer,
  loadInstance,
  scopedInstance,
  scopeThrough,
} from '../../nest/scoped-instances.js';
import type { Receivers } from '../resolve/applied-use.js';
import { WaitGraph } from './wait-graph.js';

/** Objects that need advice. */
export interface AdvisedObjects {
  readonly receivers: Receivers;
  /** Their prototype, or their class for static methods. */
  readonly subject: object;
  /** The `ModuleRef` that is creating them, if one is. */
  readonly creator?: Provider;
  /** The provider that is to wait, if it is not their owner's. */
  readonly givenBy?: Provider;
}

interface Wait {
  readonly waiter: Provider;
  readonly needed: Provider;
  readonly end: () => void;
}

/**
 * Has objects wait for the providers that their advice runs on, and makes those that are not singletons.
 * Nothing waits for what waits for it: a call made too early then fails with "not yet constructed".
 */
export class Readiness {
  private readonly waits: WaitGraph;
  private readonly underWay = new Set<Wait>();
  private readonly loading = new WeakMap<Receivers, Map<Provider, Promise<void>>>();
  private readonly inquirers = new WeakMap<Class, Provider>();

  constructor(private readonly graph: ProviderGraph) {
    this.waits = new WaitGraph(graph);
  }

  /** To be called when modules or enhancers have been added or removed. */
  refresh(): void {
    this.waits.refresh();
    if (this.underWay.size === 0) this.waits.forgetRequests();
  }

  /** Settles once the objects have all that they can get of their needs. Gives nothing if they have that already. */
  whenSupplied(objects: AdvisedObjects, needs: readonly Provider[]): Promise<unknown> | undefined {
    const pending = needs.flatMap((needed) => this.supply(objects, needed) ?? []);
    return pending.length > 0 ? Promise.all(pending) : undefined;
  }

  /** Somebody awaits these providers through a `ModuleRef` or the lazy loader. It may be what they are waiting for. */
  noteRequest(askedOf: Provider, providers: readonly Provider[]): void {
    this.waits.addRequests(askedOf, providers);
    for (const { waiter, needed, end } of this.underWay) if (this.waits.mayAwait(needed, waiter)) end();
  }

  /** Makes a provider depend on what is request-scoped among its needs. Says whether that was news. */
  spreadRequestScope({ provider, module }: Receivers, needs: readonly Provider[]): boolean {
    if (!provider || needs.length === 0) return false;
    return this.requestScopedAmong(needs)
      .filter((needed) => this.waits.tryToWait(provider, needed))
      .map((needed) => scopeThrough(provider, needed, module))
      .includes(true);
  }

  canPrecede(advice: Provider, advised: Provider): boolean {
    return this.waits.tryToWait(advised, advice);
  }

  isSingleton(provider: Provider): boolean {
    return this.graph.lifetimeOf(provider) === 'singleton';
  }

  requestScopedAmong(needs: readonly Provider[]): Provider[] {
    return needs.filter((needed) => this.graph.lifetimeOf(needed) === 'request');
  }

  /** Nest loads request-scoped advice after the instance, and only the first dependent would wait for that. */
  holdForRequestAdvice(
    { provider, module }: Receivers,
    needs: readonly Provider[],
    contextId: ContextId,
  ): Hold {
    const enhancers = this.requestScopedAmong(needs)
      .map(enhancerFor)
      .filter((one) => isEnhancedBy(provider!, one));
    const hasEnhancers = (): boolean =>
      enhancers.every((enhancer) => scopedInstance(enhancer, provider!, contextId) !== undefined);
    if (classProvidedBy(provider!) ?? !isEnhancer(provider!, module)) return { hasEnhancers };
    // A tenant's context, which is all that is known here, lacks the payload that durable advice injects.
    if (provider!.isDependencyTreeDurable()) return { hasEnhancers };
    // The controller has chosen what to load before it was known what the factory of its guard makes.
    return {
      hasEnhancers,
      ready: Promise.all(enhancers.map((one) => loadEnhancer(one, provider!, contextId))),
    };
  }

  private supply(objects: AdvisedObjects, needed: Provider): Promise<void> | undefined {
    const { receivers, creator } = objects;
    const provider = objects.givenBy ?? receivers.provider;
    const lifetime = this.graph.lifetimeOf(needed);
    if (lifetime === 'singleton' ? isConstructed(needed) : receivers.loaded?.has(needed)) return undefined;
    // Nest loads request-scoped advice for a provider by itself, but not for what `ModuleRef.create` makes.
    if (lifetime === 'request' && (provider ?? !receivers.contextId)) return undefined;
    if (provider && !this.waits.tryToWait(provider, needed)) return undefined;
    if (lifetime !== 'singleton') {
      const loading = getOrAdd(this.loading, receivers, () => new Map());
      return getOrAdd(loading, needed, () => this.load(objects, needed));
    }
    if (creator) this.noteRequest(creator, [needed]);
    return this.waitForSingleton(provider ?? creator, needed);
  }

  private waitForSingleton(waiter: Provider | undefined, needed: Provider): Promise<void> | undefined {
    if (!waiter) return whenConstructed(needed);
    if (this.waits.mayAwait(needed, waiter)) return undefined;
    return new Promise((resolve, reject) => {
      const wait: Wait = { waiter, needed, end: () => (this.underWay.delete(wait), resolve()) };
      this.underWay.add(wait);
      void whenConstructed(needed).catch(reject).then(wait.end);
    });
  }

  /** What is made for one created object goes with it. All else lasts, and gets lifecycle hooks. */
  private async load({ receivers, subject, creator }: AdvisedObjects, needed: Provider): Promise<void> {
    const type = classOf(subject);
    const inquirer = creator
      ? getOrAdd(this.inquirers, type, () => inquirerFor(type, receivers.module, false))
      : inquirerFor(type, receivers.module, true);
    const contextId = creator ? (receivers.contextId ?? ContextIdFactory.create()) : STATIC_CONTEXT;
    const instance = await loadInstance(needed, inquirer, contextId);
    (receivers.loaded ??= new Map()).set(needed, instance);
  }
}
