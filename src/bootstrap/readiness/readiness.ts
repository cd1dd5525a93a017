import { ContextIdFactory } from '@nestjs/core';
import { classOf, getOrAdd, type Class } from '../../reflect/objects.js';
import type { InjectionDelay } from '../../nest/instance-watch.js';
import {
  classProvidedBy,
  isConstructed,
  isDurable,
  STATIC_CONTEXT,
  whenConstructed,
  type ContextId,
  type Provider,
} from '../../nest/internals.js';
import type { ProviderGraph } from '../../nest/provider-graph.js';
import {
  enhancerFor,
  inquirerFor,
  isEnhancedBy,
  isEnhancer,
  loadEnhancer,
  loadInstance,
  scopedInstance,
  makeRequestScoped,
} from '../../nest/scoped-instances.js';
import type { OwnerInfo } from '../resolve/applied-use.js';
import { WaitGraph } from './wait-graph.js';

/** Objects that need advice. */
export interface AdvisedObjects {
  readonly owner: OwnerInfo;
  /** Their prototype, or their class for static methods. */
  readonly subject: object;
  /** The `ModuleRef` that is creating them, if one is. */
  readonly creator?: Provider;
  /** The provider that is to wait, if it is not their owner's. */
  readonly givenBy?: Provider;
}

interface Wait {
  readonly waiter: Provider;
  readonly dependency: Provider;
  readonly end: () => void;
}

/**
 * Has objects wait for the providers that their advice runs on, and makes those that are not singletons.
 * Nothing waits for what waits for it: a call made too early then fails with "not yet constructed".
 */
export class Readiness {
  private readonly waits: WaitGraph;
  private readonly underWay = new Set<Wait>();
  private readonly loading = new WeakMap<OwnerInfo, Map<Provider, Promise<void>>>();
  private readonly inquirers = new WeakMap<Class, Provider>();

  constructor(private readonly graph: ProviderGraph) {
    this.waits = new WaitGraph(graph);
  }

  /** To be called when modules or enhancers have been added or removed. */
  refresh(): void {
    this.waits.refresh();
    if (this.underWay.size === 0) this.waits.forgetLookups();
  }

  /** Settles once the objects have all that they can get of their needs. Gives nothing if they have that already. */
  whenAvailable(objects: AdvisedObjects, dependencies: readonly Provider[]): Promise<unknown> | undefined {
    const pending = dependencies.flatMap((dependency) => this.whenOneAvailable(objects, dependency) ?? []);
    return pending.length > 0 ? Promise.all(pending) : undefined;
  }

  /** Somebody awaits these providers through a `ModuleRef` or the lazy loader. It may be what they are waiting for. */
  noteLookup(askedOf: Provider, providers: readonly Provider[]): void {
    this.waits.addLookups(askedOf, providers);
    for (const { waiter, dependency, end } of this.underWay) {
      if (this.waits.mayAwait(dependency, waiter)) end();
    }
  }

  /** Makes a provider depend on what is request-scoped among its needs. Says whether that was news. */
  spreadRequestScope({ provider, module }: OwnerInfo, dependencies: readonly Provider[]): boolean {
    if (!provider || dependencies.length === 0) return false;
    return this.requestScopedAmong(dependencies)
      .filter((dependency) => this.waits.tryToWait(provider, dependency))
      .map((dependency) => makeRequestScoped(provider, dependency, module))
      .includes(true);
  }

  canPrecede(advice: Provider, advised: Provider): boolean {
    return this.waits.tryToWait(advised, advice);
  }

  isSingleton(provider: Provider): boolean {
    return this.graph.lifetimeOf(provider) === 'singleton';
  }

  requestScopedAmong(dependencies: readonly Provider[]): Provider[] {
    return dependencies.filter((dependency) => this.graph.lifetimeOf(dependency) === 'request');
  }

  /** Nest loads request-scoped advice after the instance, and only the first dependent would wait for that. */
  delayForRequestAdvice(
    { provider, module }: OwnerInfo,
    dependencies: readonly Provider[],
    contextId: ContextId,
  ): InjectionDelay {
    const enhancers = this.requestScopedAmong(dependencies)
      .map(enhancerFor)
      .filter((one) => isEnhancedBy(provider!, one));
    const hasEnhancers = (): boolean =>
      enhancers.every((enhancer) => scopedInstance(enhancer, provider!, contextId) !== undefined);
    if (classProvidedBy(provider!) ?? !isEnhancer(provider!, module)) return { hasEnhancers };
    // A tenant's context, which is all that is known here, lacks the payload that durable advice injects.
    if (isDurable(provider!)) return { hasEnhancers };
    // The controller has chosen what to load before it was known what the factory of its guard makes.
    return {
      hasEnhancers,
      ready: Promise.all(enhancers.map((one) => loadEnhancer(one, provider!, contextId))),
    };
  }

  private whenOneAvailable(objects: AdvisedObjects, dependency: Provider): Promise<void> | undefined {
    const { owner, creator } = objects;
    const provider = objects.givenBy ?? owner.provider;
    const lifetime = this.graph.lifetimeOf(dependency);
    const exists = lifetime === 'singleton' ? isConstructed(dependency) : owner.ownAdvice?.has(dependency);
    if (exists) return undefined;
    // Nest loads request-scoped advice for a provider by itself, but not for what `ModuleRef.create` makes.
    if (lifetime === 'request' && (provider ?? !owner.contextId)) return undefined;
    if (provider && !this.waits.tryToWait(provider, dependency)) return undefined;
    if (lifetime !== 'singleton') {
      const loading = getOrAdd(this.loading, owner, () => new Map());
      return getOrAdd(loading, dependency, () => this.load(objects, dependency));
    }
    if (creator) this.noteLookup(creator, [dependency]);
    return this.waitForSingleton(provider ?? creator, dependency);
  }

  private waitForSingleton(waiter: Provider | undefined, dependency: Provider): Promise<void> | undefined {
    if (!waiter) return whenConstructed(dependency);
    if (this.waits.mayAwait(dependency, waiter)) return undefined;
    return new Promise((resolve, reject) => {
      const end = (): void => {
        this.underWay.delete(wait);
        resolve();
      };
      const wait: Wait = { waiter, dependency, end };
      this.underWay.add(wait);
      void whenConstructed(dependency).catch(reject).then(end);
    });
  }

  /** What is made for one created object goes with it. All else lasts, and gets lifecycle hooks. */
  private async load({ owner, subject, creator }: AdvisedObjects, dependency: Provider): Promise<void> {
    const type = classOf(subject);
    const inquirer = creator
      ? getOrAdd(this.inquirers, type, () => inquirerFor(type, owner.module, false))
      : inquirerFor(type, owner.module, true);
    const contextId = creator ? (owner.contextId ?? ContextIdFactory.create()) : STATIC_CONTEXT;
    const instance = await loadInstance(dependency, inquirer, contextId);
    (owner.ownAdvice ??= new Map()).set(dependency, instance);
  }
}
