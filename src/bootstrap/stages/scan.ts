import { LazyModuleLoader, ModuleRef } from '@nestjs/core';
import { aClass } from '../../decorators/advice-reference.js';
import { callbackMethodsAlong } from '../../decorators/callback.decorators.js';
import { keepWrapperAhead } from '../../decorators/wrapper-installer.js';
import { ownership } from '../../engine/wrapper.js';
import { isLibraryModule } from '../../reflect/library-copies.js';
import { isObject, prototypeOf, type Class } from '../../reflect/objects.js';
import type { ModuleLoads } from '../modules/app-modules.js';
import { keepProvidersOf } from '../../nest/bootstrap-hooks.js';
import {
  delayValue,
  isWatched,
  watchInstances,
  type DecoratorHandling,
  type InjectionDelay,
} from '../../nest/instance-watch.js';
import {
  classProvidedBy,
  decoratesInstances,
  everythingIn,
  isMadeByNest,
  isPromisedValue,
  isRequestScoped,
  moduleRefProviderOf,
  singletonOf,
  STATIC_CONTEXT,
  type ContextId,
  type NestModule,
  type Provider,
} from '../../nest/internals.js';
import { watchMiddleware, watchModuleRef } from '../../nest/late-providers.js';
import { injectedInto } from '../../nest/provider-graph.js';
import { isProbe } from '../../nest/self-test-probes.js';
import type { AppOwner } from '../owners/app-owner.js';
import type { Owned, Owners } from '../owners/owners.js';
import type { AdviceDependencies } from '../readiness/advice-dependencies.js';
import type { Readiness } from '../readiness/readiness.js';
import { CONTRIBUTION, type Contribution } from '../core-options.js';
import type { Adopter } from './adopt.js';
import type { OptionsIntake } from './read-options.js';
import { isNestsOwn } from '../../nest/framework-providers.js';

interface ScanListener {
  onLazyLoader(loader: unknown, provider: Provider): void;
  /** Told of each object that a provider gives, before Nest injects it. */
  onInstance(instance: unknown, provider: Provider, isPerRequest: boolean): void;
  /** The providers that a module may mean by a token. */
  providersOf(module: NestModule, token: unknown): readonly Provider[];
}

/** The providers that a scan has to come back to. Most need nothing more, and another pass over thousands is slow. */
interface FollowUps {
  readonly mayNeedAdvice: Owned[];
  readonly withCallbacks: Owned[];
  /** Providers whose instance exists already, such as a `useValue`. */
  readonly values: AppOwner[];
}

/**
 * Gives each provider of a module an owner, and watches it, so that the `Adopter` gets each instance before Nest
 * injects it.
 */
export class Scanner {
  private readonly watchedModules = new WeakSet<NestModule>();

  constructor(
    private readonly owners: Owners,
    private readonly adopter: Adopter,
    private readonly options: OptionsIntake,
    private readonly dependencies: AdviceDependencies,
    private readonly readiness: Readiness,
    private readonly loads: ModuleLoads,
    private readonly listener: ScanListener,
  ) {}

  /** Runs before any of the modules' providers is constructed, while their scopes can still change. */
  scan(modules: readonly NestModule[]): void {
    for (const module of modules) if (!this.watchedModules.has(module)) this.watchModule(module);
    this.watch(modules.map((module) => [module, everythingIn(module)]));
    this.options.refuseRequestScope(modules);
  }

  private watchModule(module: NestModule): void {
    this.watchedModules.add(module);
    // Nest 10 recreates providers on each lazy load. Keep those that inject `Advisor`, or their callbacks would be
    // attached twice. Keep request-scoped ones too, or `ModuleRef.resolve` would give unconstructed stand-ins.
    const isMadeOnce = (provider: Provider): boolean =>
      injectsFromLibrary(provider) || (this.loads.hasLoaded(module) && isRequestScoped(provider));
    keepProvidersOf(module, (provider) => this.loads.isKnown(module) && isMadeOnce(provider));
    watchMiddleware(module, (middleware) => {
      this.watch([[module, [middleware]]]);
      const type = classProvidedBy(middleware);
      if (type) keepWrapperAhead(prototypeOf(type), 'use');
    });
    watchModuleRef(module, {
      create: (type, contextId, create) => this.adopter.adoptCreated(module, type, contextId, create),
      beforeResolve: (token) =>
        this.readiness.noteLookup(moduleRefProviderOf(module), this.listener.providersOf(module, token)),
    });
  }

  private watch(providersByModule: readonly (readonly [NestModule, readonly Provider[]])[]): void {
    const followUps: FollowUps = { mayNeedAdvice: [], withCallbacks: [], values: [] };
    for (const [module, providers] of providersByModule) {
      const handling = decoratorHandlingIn(module);
      for (const provider of providers) {
        // A lazy load lists modules whose providers are watched already, beside new ones.
        if (provider.isAlias || isWatched(provider) || isProbe(provider.token)) continue;
        this.watchProvider(this.owners.create(module, provider), handling, followUps);
      }
    }
    // Repeated until nothing changes: a class that turns request-scoped may be a dependency of another advice.
    const spreadsRequestScope = ({ owner, subject }: Owned): boolean =>
      this.readiness.spreadRequestScope(owner, this.dependencies.of(owner, subject));
    while (followUps.mayNeedAdvice.filter(spreadsRequestScope).length > 0) this.readiness.refresh();
    // A callback's provider must be a singleton, which is known only now that scopes have spread.
    for (const { owner, subject } of followUps.withCallbacks) {
      // A singleton factory's callbacks wait for its product. Those of a scoped one are refused here.
      const isDue = classProvidedBy(owner.provider!) ?? !this.readiness.isSingleton(owner.provider!);
      if (isDue) this.adopter.addCallbacks(owner, subject);
    }
    for (const owner of followUps.values) this.adoptValue(owner);
  }

  private watchProvider(owner: AppOwner, handling: DecoratorHandling, followUps: FollowUps): void {
    const provider = owner.provider!;
    const listener = (
      instance: unknown,
      contextId: ContextId,
      original: unknown,
    ): InjectionDelay | undefined => this.onInstance(owner, instance, contextId, original);
    const { isResolved, instance: standIn } = watchInstances(provider, listener, handling);
    if (isResolved) followUps.values.push(owner);
    const type = classProvidedBy(provider);
    // Even a factory that has run already still needs its pointcuts, and may run again for a request.
    if (isMadeByNest(provider) && !type) this.expectProduct(owner, followUps);
    // Every module has a `ModuleRef`, and no pointcut matches it.
    if (!type || type === ModuleRef) return;
    const subject = prototypeOf(type);
    this.adopter.addClass(owner, subject);
    // Nest binds an exception filter's method as it sets up the routes.
    if (Reflect.has(subject, 'catch') && !isNestsOwn(provider)) keepWrapperAhead(subject, 'catch');
    if (callbackMethodsAlong(subject).length > 0) followUps.withCallbacks.push({ owner, subject });
    if (this.dependencies.of(owner, subject).length === 0) return;
    followUps.mayNeedAdvice.push({ owner, subject });
    // Nest gives an unconstructed stand-in to a forwardRef partner, and uses one where it cannot make an instance per
    // request.
    if (isObject(standIn)) ownership.claim(standIn, owner);
  }

  /** Until a factory has run, its product is taken to be of the class that is its token. */
  private expectProduct(owner: AppOwner, followUps: FollowUps): void {
    const { token } = owner.provider!;
    if (!aClass.accepts(token)) return;
    const subject = prototypeOf(token as Class);
    this.owners.addFactory(owner, subject);
    followUps.mayNeedAdvice.push({ owner, subject });
    if (callbackMethodsAlong(subject).length > 0) followUps.withCallbacks.push({ owner, subject });
    // Only request-scoped pointcut advice has to be planned now. Any other waits for the product, which may be of
    // another class.
    const advice = this.options.pointcutAdvice.flatMap((one) => this.listener.providersOf(owner.module, one));
    if (this.readiness.requestScopedAmong(advice).length === 0) return;
    this.loads.gatherFaults(owner.module, () => this.owners.prepareClass(subject, owner));
  }

  private adoptValue(owner: AppOwner): void {
    const provider = owner.provider!;
    const instance = singletonOf(provider);
    const whenAdopted = (value: unknown): Promise<unknown> | undefined =>
      this.onInstance(owner, value, STATIC_CONTEXT, undefined)?.ready?.then(() => value);
    // A value that is a promise may never settle, so only its own dependents wait for it.
    const ready = isPromisedValue(provider)
      ? Promise.resolve(instance).then((value) => whenAdopted(value) ?? value)
      : whenAdopted(instance);
    if (ready) delayValue(provider, ready);
  }

  private onInstance(
    owner: AppOwner,
    instance: unknown,
    contextId: ContextId,
    original: unknown,
  ): InjectionDelay | undefined {
    const { module, provider } = owner;
    // Nest goes on making the other providers of a load that has failed.
    if (!this.loads.isKnown(module)) return undefined;
    if (provider!.token === CONTRIBUTION) this.options.onFactoryAnswer(module, instance as Contribution);
    if (provider!.token === LazyModuleLoader) this.listener.onLazyLoader(original ?? instance, provider!);
    this.listener.onInstance(original ?? instance, provider!, contextId !== STATIC_CONTEXT);
    return this.adopter.adopt(owner, instance, contextId, original);
  }
}

/** Whether the provider injects `Advisor` or another provider of this library, and so may attach callbacks. */
export function injectsFromLibrary(provider: Provider): boolean {
  return injectedInto(provider).some(({ host }) => isLibraryModule(host?.metatype));
}

/**
 * The library's own providers are kept from the app's `instanceDecorator`, or a tracer would make a span of each of
 * their steps.
 */
function decoratorHandlingIn(module: NestModule): DecoratorHandling {
  if (!decoratesInstances(module)) return 'none';
  return isLibraryModule(module.metatype) ? 'undo' : 'allow';
}
