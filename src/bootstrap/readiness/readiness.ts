import { ContextIdFactory } from '@nestjs/core';
import type { InjectionDelay } from '../../nest/instance-watch.js';
import {
  classProvidedBy,
  isConstructed,
  isDurable,
  isOutOfReach,
  isRequestScoped,
  STATIC_CONTEXT,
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
  makeRequestScoped,
  scopedInstance,
} from '../../nest/scoped-instances.js';
import { classOf, getOrAdd, type Class } from '../../reflect/objects.js';
import type { Declarations } from '../declared/declarations.js';
import type { AppOwner, KnownClass, ProviderOwner } from '../owners/app-owner.js';
import { WaitGraph } from './wait-graph.js';

/** Objects of one class and owner, which have to wait for the dependencies of their advice. */
interface AdvisedObjects extends KnownClass {
  /** The `ModuleRef` that is creating them, if one is. */
  readonly creator?: Provider;
  /** The provider that is to wait in place of the owner's, because it gives the same object. */
  readonly givenBy?: Provider;
}

/**
 * Makes advised objects wait until the dependencies of their advice exist, and instantiates the dependencies that are
 * not singletons. A wait that would deadlock is skipped: a call made too early then fails with "not yet constructed".
 */
export class Readiness {
  readonly waits: WaitGraph;
  private readonly instantiations = new WeakMap<AppOwner, Map<Provider, Promise<void>>>();
  private readonly inquirers = new WeakMap<Class, Provider>();

  constructor(
    readonly graph: ProviderGraph,
    private readonly declared: Declarations,
  ) {
    this.waits = new WaitGraph(graph);
  }

  /**
   * Waits for the options of `forRootAsync`, which may add or disable advice, and then for the advice's dependencies.
   * Gives no promise if there is nothing to wait for.
   */
  whenReady(objects: AdvisedObjects): Promise<unknown> | undefined {
    const { owner, subject } = objects;
    const available = (): Promise<unknown> | undefined =>
      this.whenAvailable(objects, owner.adviceOn(subject).dependencies);
    // Twice, because options from `optionsFrom` may turn out to name more providers.
    const allAvailable = (): Promise<unknown> | undefined => available()?.then(available);
    const configured = this.whenAvailable(objects, this.declared.optionsAwaitedBy(owner.module));
    return configured ? configured.then(allAvailable) : allAvailable();
  }

  /** Settles once each dependency exists that can be waited for. Gives no promise if there is nothing to wait for. */
  whenAvailable(objects: AdvisedObjects, dependencies: readonly Provider[]): Promise<unknown> | undefined {
    const pending = dependencies.flatMap((dependency) => this.whenOneAvailable(objects, dependency) ?? []);
    return pending.length > 0 ? Promise.all(pending) : undefined;
  }

  /**
   * Makes the owner's provider request-scoped through each dependency of its advice that is.
   * @returns whether anything changed
   */
  spreadRequestScope({ owner, subject }: KnownClass<ProviderOwner>): boolean {
    return this.graph
      .requestScopedAmong(owner.adviceOn(subject).dependencies)
      .filter((dependency) => this.waits.addWaitUnlessCyclic(owner.provider, dependency))
      .map((dependency) => makeRequestScoped(owner.provider, dependency, owner.module.nestModule))
      .includes(true);
  }

  /**
   * What has to happen before Nest injects an instance that was made for a request, and that has request-scoped advice.
   * Nest loads that advice after the instance, as it does enhancers, and would make only the first dependent wait.
   */
  delayForRequest(objects: KnownClass<ProviderOwner>, contextId: ContextId): InjectionDelay | undefined {
    const { provider, module } = objects.owner;
    const ready = this.whenReady(objects);
    if (!isRequestScoped(provider)) return ready && { ready };
    // A factory's class is known only now, so its advice could not pass on its scope during the scan.
    this.spreadRequestScope(objects);
    const enhancers = this.graph
      .requestScopedAmong(objects.owner.adviceOn(objects.subject).dependencies)
      .map(enhancerFor)
      .filter((one) => isEnhancedBy(provider, one));
    const hasEnhancers = (): boolean =>
      enhancers.every((enhancer) => scopedInstance(enhancer, provider, contextId) !== undefined);

    // The controller of a guard from a factory chose what to load before the guard's advice was known.
    const isGuardFromFactory = !classProvidedBy(provider) && isEnhancer(provider, module.nestModule);
    // For a durable guard only the tenant's context is known here, and that lacks the payload that advice injects.
    const nestLoadsTheAdvice = !isGuardFromFactory || isDurable(provider);
    if (nestLoadsTheAdvice) return { hasEnhancers, ready };
    const loaded = enhancers.map((one) => loadEnhancer(one, provider, contextId));
    return { hasEnhancers, ready: Promise.all([ready, ...loaded]) };
  }

  private whenOneAvailable(objects: AdvisedObjects, dependency: Provider): Promise<void> | undefined {
    const { owner, creator } = objects;
    const waiter = objects.givenBy ?? owner.provider;
    const lifetime = this.graph.lifetimeOf(dependency);
    const exists = lifetime === 'singleton' ? isConstructed(dependency) : owner.ownAdvice?.has(dependency);
    if (exists || isOutOfReach(dependency)) return undefined;
    if (lifetime === 'request') {
      const nestLoadsItItself = waiter !== undefined;
      // What `ModuleRef.create` makes has a request only if its caller named one.
      const hasNoRequest = owner.contextId === undefined;
      if (nestLoadsItItself || hasNoRequest) return undefined;
    }
    const wouldDeadlock = waiter !== undefined && !this.waits.addWaitUnlessCyclic(waiter, dependency);
    if (wouldDeadlock) return undefined;
    if (lifetime !== 'singleton') {
      const instantiations = getOrAdd(this.instantiations, owner, () => new Map());
      return getOrAdd(instantiations, dependency, () => this.instantiate(objects, dependency));
    }
    if (creator) this.waits.noteLookup(creator, [dependency]);
    return this.waits.waitForSingleton(waiter ?? creator, dependency);
  }

  /**
   * Instantiates a dependency that is no singleton, for this owner alone. One for an object from `ModuleRef.create` is
   * collected with that object. Any other lasts as long as the app, and gets lifecycle hooks.
   */
  private async instantiate(
    { owner, subject, creator }: AdvisedObjects,
    dependency: Provider,
  ): Promise<void> {
    const [type, { nestModule }] = [classOf(subject), owner.module];
    const inquirer = creator
      ? getOrAdd(this.inquirers, type, () => inquirerFor(type, nestModule, false))
      : inquirerFor(type, nestModule, true);
    const contextId = creator ? (owner.contextId ?? ContextIdFactory.create()) : STATIC_CONTEXT;
    const instance = await loadInstance(dependency, inquirer, contextId);
    (owner.ownAdvice ??= new Map()).set(dependency, instance);
  }
}
