import { LazyModuleLoader } from '@nestjs/core';
import { aClass } from '../declare/advice-use.js';
import { isBuiltIn } from '../declare/members.js';
import { claim, directOwnerOf, pinBadge } from '../invoke/ownership.js';
import { expectTwinOf } from '../invoke/twins.js';
import { getOrAdd, isObject, parentOf, prototypeOf, type Class } from '../support/objects.js';
import type { Application } from './application.js';
import { Dormant, isUntouched } from './dormant.js';
import { Host } from './host.js';
import { needsOf, spreadRequestScope, whenSupplied } from './needs.js';
import { holdValue, watchInstances } from './nest/instance-watch.js';
import { classProvidedBy, everythingIn, STATIC_CONTEXT, staticSlotOf } from './nest/internals.js';
import type { ContextId, NestModule, Provider } from './nest/internals.js';
import { watchCreate, watchLazyLoads, watchMiddleware } from './nest/late-arrivals.js';
import { isConstructed } from './nest/scoped-instances.js';
import { CONTRIBUTION, type Contribution } from './settings.js';

/** Walks an app's container, and adopts each object in it before Nest hands that object to anyone. */
export class Scanner {
  readonly hosts = new Map<Provider, Host>();
  /** The `forRootAsync` factories that have not answered yet. */
  readonly awaitedOptions = new Set<Provider>();
  readonly dormant = new Dormant((provider) => this.wake(provider));
  private readonly modules = new Set<NestModule>();
  private readonly heldValues: Promise<unknown>[] = [];
  private needs = new WeakMap<Host, Map<object, Provider[]>>();

  constructor(private readonly app: Application) {}

  /** Runs before any of the modules' providers is constructed, while their scopes can still change. */
  scan(modules: readonly NestModule[]): void {
    const added = modules.filter((module) => !this.modules.has(module));
    this.app.graph.refresh();
    for (const module of added) this.watchModule(module);
    this.app.configure(added.flatMap((module) => this.contributionOf(module)));
    const hosts: Host[] = [];
    for (const module of modules) {
      // A lazy load on Nest 10 registers the providers of the modules that it imports afresh.
      for (const provider of everythingIn(module)) {
        if (provider.isAlias || this.hosts.has(provider) || this.putToSleep(provider)) continue;
        hosts.push(this.hostFor(provider, module));
      }
    }
    this.admit(hosts);
  }

  forgetNeeds(): void {
    this.needs = new WeakMap();
  }

  async whenValuesReleased(): Promise<void> {
    await Promise.all(this.heldValues.splice(0));
  }

  private watchModule(module: NestModule): void {
    this.modules.add(module);
    watchMiddleware(module, (middleware) => this.admit([this.hostFor(middleware, module)]));
    watchCreate(module, (type, contextId, create) =>
      this.create(new Host(this.app, module, undefined, contextId), type, create),
    );
  }

  private contributionOf(module: NestModule): [Contribution, NestModule][] {
    const provider = module.providers.get(CONTRIBUTION);
    if (!provider) return [];
    if (isConstructed(provider)) return [[staticSlotOf(provider).instance as Contribution, module]];
    this.awaitedOptions.add(provider);
    return [];
  }

  /** Only a singleton can wait: Nest keeps no list of the instances of other scopes. */
  private putToSleep(provider: Provider): boolean {
    const type = provider.scope ? undefined : classProvidedBy(provider);
    if (!type || !isUntouched(type) || this.app.plansFor(provider).hasPointcutOn(type)) return false;
    this.dormant.add(provider, type);
    return true;
  }

  private wake(provider: Provider): void {
    const host = this.hostFor(provider, provider.host!);
    this.watch(host);
    const { isResolved, instance } = staticSlotOf(provider);
    if (isResolved) void this.adopt(host, instance, STATIC_CONTEXT);
  }

  private watch(host: Host): void {
    watchInstances(host.provider!, (instance, contextId) => this.adopt(host, instance, contextId));
    const type = classProvidedBy(host.provider!);
    if (!type) return;
    this.enlist(host, prototypeOf(type));
    // Nest hands out an empty stand-in to a forwardRef partner, and uses it where it cannot make one per request.
    const standIn = staticSlotOf(host.provider!).instance;
    if (isObject(standIn)) claim(standIn, host);
  }

  private hostFor(provider: Provider, module: NestModule): Host {
    const host = new Host(this.app, module, provider);
    this.hosts.set(provider, host);
    return host;
  }

  private admit(hosts: readonly Host[]): void {
    const expected: [Host, object][] = [];
    for (const host of hosts.filter(({ provider }) => provider!.metatype)) {
      const provider = host.provider!;
      this.watch(host);
      // All that is known of a factory's product is its token.
      const likely =
        classProvidedBy(provider) ?? (aClass.accepts(provider.token) ? (provider.token as Class) : undefined);
      if (likely) expected.push([host, prototypeOf(likely)]);
    }
    // A class that turns request-scoped may be what some other advice depends on.
    const spread = ([host, prototype]: [Host, object]): boolean =>
      spreadRequestScope(host, this.needsOf(host, prototype));
    while (expected.map(spread).includes(true)) this.app.graph.refresh();
    for (const host of hosts) if (staticSlotOf(host.provider!).isResolved) this.adoptValue(host);
  }

  private enlist(host: Host, prototype: object): void {
    this.app.faults.collect(() => this.app.roster.enlist(host, prototype));
    this.app.callbacks.addMethodsOf(host.provider!, prototype);
  }

  private adoptValue(host: Host): void {
    const provider = host.provider!;
    const { instance } = staticSlotOf(provider);
    if (provider.async) {
      // A rejection is Nest's to report, to whoever injects the value.
      this.heldValues.push(
        Promise.resolve(instance).then(
          (value) => this.adopt(host, value, STATIC_CONTEXT),
          () => undefined,
        ),
      );
      return;
    }
    const ready = this.adopt(host, instance, STATIC_CONTEXT);
    if (ready) this.heldValues.push(holdValue(provider, ready));
  }

  private adopt(host: Host, instance: unknown, contextId: ContextId): Promise<void> | undefined {
    const provider = host.provider!;
    if (provider.token === CONTRIBUTION && this.awaitedOptions.delete(provider))
      this.app.configure([[instance as Contribution, host.module]]);
    if (provider.token === LazyModuleLoader)
      watchLazyLoads(instance, (modules, run) => this.app.loadLazily(modules, run));
    if (!isObject(instance)) return undefined;
    const owner = directOwnerOf(instance);
    // A factory may pass on what another provider made.
    if (owner?.app === this.app && owner !== host) return undefined;
    const isStatic = contextId === STATIC_CONTEXT;
    // In the static context a request-scoped provider only has a stand-in.
    if (isStatic && provider.metatype && !provider.isDependencyTreeStatic()) return undefined;
    host.isLasting = isStatic && !provider.isTransient;

    const prototype = typeof instance === 'function' ? undefined : userPrototypeOf(instance);
    if (!prototype) return void claim(instance, host);
    if (!classProvidedBy(provider)) this.enlist(host, prototype);
    else if (provider.forwardRef && host.isLasting) expectTwinOf(instance);
    this.app.callbacks.bind(provider, instance);

    const needs = this.needsOf(host, prototype);
    const isPerRequest = !isStatic && needs.some((needed) => this.app.graph.lifetimeOf(needed) === 'request');
    if (isPerRequest && !provider.isDependencyTreeStatic()) spreadRequestScope(host, needs);
    this.own(instance, isPerRequest ? host.forRequest(contextId) : host, needs);
    return this.whenReady(host, prototype);
  }

  private async create(host: Host, type: Class, create: () => Promise<unknown>): Promise<unknown> {
    if (!aClass.accepts(type)) return create();
    host.plans.place(prototypeOf(type));
    this.app.attachments.reach(prototypeOf(type));
    const instance = await create();
    this.own(instance as object, host, this.needsOf(host, prototypeOf(type)));
    await this.whenReady(host, prototypeOf(type));
    return instance;
  }

  private own(instance: object, host: Host, needs: readonly Provider[]): void {
    claim(instance, host);
    if (needs.length > 0) pinBadge(instance);
  }

  /** Options come first, because they may bring more advice or switch some off. */
  private whenReady(host: Host, prototype: object): Promise<void> | undefined {
    if (this.needsOf(host, prototype).length === 0) return undefined;
    const supplied = (): Promise<unknown> | undefined => whenSupplied(host, this.needsOf(host, prototype));
    const ready = whenSupplied(host, [...this.awaitedOptions])?.then(supplied) ?? supplied();
    return ready as Promise<void> | undefined;
  }

  private needsOf(host: Host, prototype: object): Provider[] {
    const byClass = getOrAdd(this.needs, host, () => new Map());
    return getOrAdd(byClass, prototype, () => needsOf(host.usesOn(prototype)));
  }
}

/** Nothing for object literals, for `Map` and its like, and for proxies that throw when they are read. */
function userPrototypeOf(instance: object): object | undefined {
  try {
    const prototype = parentOf(instance);
    return prototype && Object.hasOwn(prototype, 'constructor') && !isBuiltIn(prototype)
      ? prototype
      : undefined;
  } catch {
    return undefined;
  }
}
