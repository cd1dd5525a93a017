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
import type { OwnerInfo } from '../owners/applied-use.js';
import { WaitGraph } from './wait-graph.js';

/** Objects that have to wait for their advice's dependencies. */
export interface AdvisedObjects {
  readonly owner: OwnerInfo;
  /** Their prototype, or their class for static methods. */
  readonly subject: object;
  /** The `ModuleRef` that is creating them, if one is. */
  readonly creator?: Provider;
  /** The provider that is to wait in place of the owner's, because it gives the same object. */
  readonly givenBy?: Provider;
}

interface Wait {
  readonly waiter: Provider;
  readonly dependency: Provider;
  readonly end: () => void;
}

/**
 * Makes advised objects wait until the dependencies of their advice exist, and instantiates the dependencies that are
 * not singletons. A wait that would deadlock is skipped: a call made too early then fails with "not yet constructed".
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

  /** Settles once each dependency exists that can be waited for. Gives no promise if there is nothing to wait for. */
  whenAvailable(objects: AdvisedObjects, dependencies: readonly Provider[]): Promise<unknown> | undefined {
    const pending = dependencies.flatMap((dependency) => this.whenOneAvailable(objects, dependency) ?? []);
    return pending.length > 0 ? Promise.all(pending) : undefined;
  }

  /**
   * Notes that someone awaits these providers through a `ModuleRef` or the lazy loader, and ends the waits that would
   * now deadlock.
   * @param askedOf the provider of that `ModuleRef` or loader
   */
  noteLookup(askedOf: Provider, providers: readonly Provider[]): void {
    this.waits.addLookups(askedOf, providers);
    for (const { waiter, dependency, end } of this.underWay) {
      if (this.waits.mayAwait(dependency, waiter)) end();
    }
  }

  /**
   * Makes the owner's provider request-scoped through each dependency that is.
   * @returns whether anything changed
   */
  spreadRequestScope({ provider, module }: OwnerInfo, dependencies: readonly Provider[]): boolean {
    if (!provider || dependencies.length === 0) return false;
    return this.requestScopedAmong(dependencies)
      .filter((dependency) => this.waits.tryToWait(provider, dependency))
      .map((dependency) => makeRequestScoped(provider, dependency, module))
      .includes(true);
  }

  /** Records that the advised provider waits for the advice. False instead if the advice depends on that provider. */
  tryToPrecede(advice: Provider, advised: Provider): boolean {
    return this.waits.tryToWait(advised, advice);
  }

  isSingleton(provider: Provider): boolean {
    return this.graph.lifetimeOf(provider) === 'singleton';
  }

  requestScopedAmong(dependencies: readonly Provider[]): Provider[] {
    return dependencies.filter((dependency) => this.graph.lifetimeOf(dependency) === 'request');
  }

  /**
   * Makes every dependent of a per-request instance wait for its request-scoped advice. Nest loads that advice after
   * the instance, as it does enhancers, and would make only the first dependent wait.
   */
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
    // A durable guard is left to Nest: only the tenant's context is known here, and it lacks the payload that advice
    // injects.
    if (isDurable(provider!)) return { hasEnhancers };
    // A guard from a factory: its controller chose what to load before this advice was known, so it is loaded here.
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
      return getOrAdd(loading, dependency, () => this.instantiate(objects, dependency));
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

  /**
   * Instantiates a dependency that is no singleton, for this owner alone. One for an object from `ModuleRef.create` is
   * collected with that object. Any other lasts as long as the app, and gets lifecycle hooks.
   */
  private async instantiate(
    { owner, subject, creator }: AdvisedObjects,
    dependency: Provider,
  ): Promise<void> {
    const type = classOf(subject);
    const inquirer = creator
      ? getOrAdd(this.inquirers, type, () => inquirerFor(type, owner.module, false))
      : inquirerFor(type, owner.module, true);
    const contextId = creator ? (owner.contextId ?? ContextIdFactory.create()) : STATIC_CONTEXT;
    const instance = await loadInstance(dependency, inquirer, contextId);
    (owner.ownAdvice ??= new Map()).set(dependency, instance);
  }
}
