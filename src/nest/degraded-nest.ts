import { types } from 'node:util';
import { Inject, Scope, type DynamicModule, type Type } from '@nestjs/common';
import { LazyModuleLoader, ModuleRef, type ModulesContainer } from '@nestjs/core';
import { outdateAllChains } from '../engine/outdating.js';
import { getOrAdd } from '../reflect/objects.js';
import { settleCoreModule, wasSortedFirst } from './bootstrap-hooks.js';
import { ContainerCopy, type ProviderCopy, type PublicModule } from './container-copy.js';
import {
  everythingIn,
  isConstructed,
  moduleRefOf,
  moduleRefProviderOf,
  singletonOf,
  type NestModule,
  type Provider,
} from './internals.js';
import { isRealLazyLoader, type LazyLoadListener } from './late-providers.js';
import type { NestAccess, Shortfall } from './nest-access.js';
import { injectedInto, walk } from './provider-graph.js';
import { UnsupportedNestError } from './unsupported.js';

type LazyModule = Type | DynamicModule;
type LoadOptions = Parameters<LazyModuleLoader['load']>[1];

/** Where advice does not run. The error for a call that cannot have its advice says so too. */
export const DEGRADED_LIMITS =
  'Only singletons have advice, and only from onModuleInit on, or once their lazy module has loaded. Middleware and ' +
  'request-scoped or transient providers have none, and advice that is request-scoped or transient does not run.';

/**
 * Uses only what Nest hands to any library. The bootstrap watches a copy of the container, and this class plays Nest's
 * part there: once Nest has made the singletons, it puts each into its copy.
 */
export class DegradedNest implements NestAccess {
  readonly coreModule: NestModule;
  private readonly core: PublicModule;
  private isStarted = false;
  private readonly container: ContainerCopy;
  private readonly modules: ReadonlyMap<string, PublicModule>;
  /** The modules of the bootstrap. */
  private readonly first: readonly PublicModule[];

  /**
   * @param error why `FullNest` cannot be used
   * @param optionsToken the token of the factories whose answers the bootstrap cannot start without
   */
  constructor(
    private readonly error: UnsupportedNestError,
    modulesContainer: ModulesContainer,
    [coreType, shutdownType]: readonly unknown[],
    private readonly optionsToken: symbol,
  ) {
    const modules = (this.modules = modulesContainer as unknown as ReadonlyMap<string, PublicModule>);
    this.first = [...modules.values()];
    const core = this.first.find(({ metatype }) => metatype === coreType);
    if (!core || !isReadable(core)) throw new UnsupportedNestError(error.assumption, error.cause, false);
    settleCoreModule(core as NestModule, shutdownType);
    this.core = core;
    this.container = new ContainerCopy(modules, takeIfReady);
    for (const module of this.first) this.container.update(module);
    this.coreModule = this.container.moduleFor(core);
  }

  get shortfall(): Shortfall {
    const limits = [DEGRADED_LIMITS];
    if (!this.core.injectables) limits.push('Guards, pipes, interceptors and filters have none either.');
    if (this.isStarted && !wasSortedFirst(this.core as NestModule)) {
      limits.push(
        "Nest may run some lifecycle hooks before the library's first or after its last, without advice.",
      );
    }
    return { error: this.error, limits: limits.join(' ') };
  }

  watch(begin: () => void): Promise<void> {
    for (const module of this.first) {
      const options = this.container.moduleFor(module).providers.get(this.optionsToken) as
        ProviderCopy | undefined;
      if (!options || isConstructed(options)) continue;
      options.record.donePromise = whenMadeIn(options.host, this.optionsToken).then(() =>
        handOver([options]),
      );
      // Nest fails the bootstrap with that error.
      options.record.donePromise.catch(() => {});
    }
    begin();
    return Promise.resolve();
  }

  /** A load is seen only when it has ended. It then passes its stages with instances that exist already. */
  watchLazyLoads(loader: unknown, listener: LazyLoadListener): void {
    if (!isRealLazyLoader(loader)) return;
    const load = loader.load.bind(loader);
    const loadAndReport = async (definition: LazyModule, options: LoadOptions): Promise<ModuleRef> => {
      const moduleRef = await load(() => definition, options);
      const asked = [...this.modules.values()].find((module) => moduleRefIn(module) === moduleRef);
      if (asked) await this.reportLoad(asked, listener);
      await listener.beforeAnswer(moduleRef);
      return moduleRef;
    };
    // Nest 11 answers a second load of a module at once, with providers that the first has not yet constructed.
    const underWay = new Map<LazyModule, Promise<ModuleRef>>();
    loader.load = async (findModule, options) => {
      const definition = await findModule();
      return getOrAdd(underWay, definition, () =>
        loadAndReport(definition, options).finally(() => underWay.delete(definition)),
      );
    };
  }

  async start(): Promise<void> {
    this.isStarted = true;
    // Middleware and a test's mocks have come since the copy was made.
    for (const module of this.first) this.container.update(module);
    const copies = this.first.flatMap((module) => everythingIn(this.container.moduleFor(module)));
    await handOver(copies as ProviderCopy[]);
  }

  private async reportLoad(asked: PublicModule, listener: LazyLoadListener): Promise<void> {
    const { container } = this;
    const imported = walk(asked, ({ imports }) => [...imports].flatMap((one) => one ?? []));
    const isNew = (module: PublicModule): boolean => container.moduleFor(module).providers.size === 0;
    const unknown = [...imported].filter(isNew);
    // Nest 10 also makes the providers of a running module again.
    const added = [...imported].flatMap((module) => container.update(module));
    const hosts = new Set(added.map(({ host }) => host));
    const changed = new Map([...container.getModules()].filter(([, module]) => hosts.has(module)));
    let handedOver: Promise<void> | undefined;
    try {
      await listener.instantiate(changed, () => (handedOver ??= handOver(added)));
    } catch (error) {
      for (const module of unknown) container.forget(module);
      throw error;
    }
    // A load that shares a module with this one may have reported providers that Nest had not yet constructed.
    const copies = [...imported].flatMap((module) =>
      everythingIn(container.moduleFor(module)),
    ) as ProviderCopy[];
    const stale = copies.filter(
      (copy) => copy.metatype && !copy.isOutOfReach && copy.instance !== copy.original.instance,
    );
    for (const copy of stale) copy.isOutOfReach = true;
    if (stale.length > 0) await handOver(stale);
  }
}

/** Reports the instances of those that are singletons. Nest must have made them. */
async function handOver(copies: readonly ProviderCopy[]): Promise<void> {
  // Nest has bound the `use` of a middleware before the library could see it, so pointcuts would miss that.
  const waiting = copies.filter(
    (copy) => copy.isOutOfReach && copy.host.middlewares.get(copy.token) !== copy,
  );
  for (const copy of waiting) copy.isTreeStatic = isTreeStatic(copy, waiting[0]!.host);
  const made = waiting.filter(
    (copy) => copy.isTreeStatic && !copy.isTransient && !types.isPromise(copy.original.instance),
  );
  // All come within reach first, since one may be the advice of another.
  for (const copy of made) bringWithinReach(copy, copy.original.instance);
  await Promise.all(factoriesLast(made).flatMap((copy) => report(copy) ?? []));
  // A call may have been made while its advice was out of reach.
  outdateAllChains();
}

/** @param viewer a module of the same load, since a `ModuleRef` may know only the modules that there were at its first use */
function isTreeStatic({ original, token }: ProviderCopy, viewer: NestModule): boolean {
  const moduleRef = singletonOf(moduleRefProviderOf(viewer)) as ModuleRef;
  return original.isDependencyTreeStatic?.() ?? moduleRef.introspect(token as Type).scope !== Scope.REQUEST;
}

/** Puts each factory after what it injects. It may pass such an object on, which belongs to the provider that made it. */
function factoriesLast(copies: readonly ProviderCopy[]): ProviderCopy[] {
  const unvisited = new Set<Provider>(copies);
  const visit = (provider: Provider): Provider[] => {
    if (!unvisited.delete(provider)) return [];
    return provider.inject ? [...injectedInto(provider).flatMap(visit), provider] : [provider];
  };
  return copies.flatMap(visit) as ProviderCopy[];
}

function isReadable(core: PublicModule): boolean {
  const moduleClass = core.providers?.get(core.metatype);
  const hasLists = [core.controllers, core.imports, core.exports].every((list) => list?.size !== undefined);
  return hasLists && moduleClass?.metatype === core.metatype && 'instance' in moduleClass!;
}

function moduleRefIn(module: PublicModule): ModuleRef {
  return module.providers!.get(ModuleRef)!.instance as ModuleRef;
}

/** A value, a module's `ModuleRef` and the lazy loader exist already. */
function takeIfReady(copy: ProviderCopy): void {
  const { token, metatype, original } = copy;
  if (metatype && token !== ModuleRef && token !== LazyModuleLoader) return;
  const take = (instance: unknown): unknown => {
    bringWithinReach(copy, instance);
    return report(copy);
  };
  // A rejection is Nest's to report, to whoever injects the value.
  if (types.isPromise(original.instance)) original.instance.then(take).catch(() => {});
  else void take(original.instance);
}

function bringWithinReach(copy: ProviderCopy, instance: unknown): void {
  copy.record.instance = instance;
  copy.isOutOfReach = false;
}

/** Ends an instantiation as Nest does, which tells whoever watches the record. @returns what that has to wait for */
function report({ record }: ProviderCopy): Promise<unknown> | undefined {
  const { instance } = record;
  record.isResolved = true;
  const result = record.instance;
  return result === instance ? undefined : (result as Promise<unknown>);
}

/** Has Nest make an object that injects the token, which it cannot do before it has made the provider. */
async function whenMadeIn(module: NestModule, token: symbol): Promise<void> {
  class Waiter {
    constructor(@Inject(token) readonly made: unknown) {}
  }
  await moduleRefOf(module).create(Waiter);
}
