import { LazyModuleLoader } from '@nestjs/core';
import { aClass } from '../declare/advice-use.js';
import { claim } from '../invoke/ownership.js';
import { isObject, prototypeOf, type Class } from '../support/objects.js';
import { Adoption } from './adoption.js';
import type { Application } from './application.js';
import { Dormant, isUntouched } from './dormant.js';
import { Host } from './host.js';
import { spreadRequestScope } from './resolve/needs.js';
import { holdValue, watchInstances } from './nest/instance-watch.js';
import { classProvidedBy, everythingIn, STATIC_CONTEXT, staticSlotOf } from './nest/internals.js';
import type { ContextId, NestModule, Provider } from './nest/internals.js';
import { watchCreate, watchLazyLoads, watchMiddleware } from './nest/late-arrivals.js';
import { isConstructed } from './nest/scoped-instances.js';
import { CONTRIBUTION, type Contribution } from './settings.js';

/** Walks an app's container, and hears of each object in it before Nest hands that object to anyone. */
export class Scanner {
  readonly hosts = new Map<Provider, Host>();
  /** The `forRootAsync` factories that have not answered yet. */
  readonly awaitedOptions = new Set<Provider>();
  readonly dormant = new Dormant((provider) => this.wake(provider));
  private readonly modules = new Set<NestModule>();
  private readonly heldValues: Promise<unknown>[] = [];
  readonly adoption: Adoption;

  constructor(private readonly app: Application) {
    this.adoption = new Adoption(app, this.awaitedOptions);
  }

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

  async whenValuesReleased(): Promise<void> {
    await Promise.all(this.heldValues.splice(0));
  }

  private watchModule(module: NestModule): void {
    this.modules.add(module);
    watchMiddleware(module, (middleware) => this.admit([this.hostFor(middleware, module)]));
    watchCreate(module, (type, contextId, create) =>
      this.adoption.create(new Host(this.app, module, undefined, contextId), type, create),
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
    if (isResolved) void this.onInstance(host, instance, STATIC_CONTEXT);
  }

  private watch(host: Host): void {
    watchInstances(host.provider!, (instance, contextId) => this.onInstance(host, instance, contextId));
    const type = classProvidedBy(host.provider!);
    if (!type) return;
    this.adoption.enlist(host, prototypeOf(type));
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
      spreadRequestScope(host, this.adoption.needsOf(host, prototype));
    while (expected.map(spread).includes(true)) this.app.graph.refresh();
    for (const host of hosts) if (staticSlotOf(host.provider!).isResolved) this.adoptValue(host);
  }

  private adoptValue(host: Host): void {
    const provider = host.provider!;
    const { instance } = staticSlotOf(provider);
    if (provider.async) {
      // A rejection is Nest's to report, to whoever injects the value.
      this.heldValues.push(
        Promise.resolve(instance).then(
          (value) => this.onInstance(host, value, STATIC_CONTEXT),
          () => undefined,
        ),
      );
      return;
    }
    const ready = this.onInstance(host, instance, STATIC_CONTEXT);
    if (ready) this.heldValues.push(holdValue(provider, ready));
  }

  private onInstance(host: Host, instance: unknown, contextId: ContextId): Promise<void> | undefined {
    const provider = host.provider!;
    if (provider.token === CONTRIBUTION && this.awaitedOptions.delete(provider)) {
      this.app.configure([[instance as Contribution, host.module]]);
    }
    if (provider.token === LazyModuleLoader) {
      watchLazyLoads(instance, (modules, run) => this.app.loadLazily(modules, run));
    }
    return this.adoption.adopt(host, instance, contextId);
  }
}
