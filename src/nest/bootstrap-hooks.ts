import type { FactoryProvider } from '@nestjs/common';
import { everythingIn, staticRecordOf, type NestModule, type Provider } from './internals.js';

/**
 * A provider that is made before any class is constructed or any provider injected. Only a factory without dependencies
 * runs that early. Nest calls it with its `InstanceWrapper` as `this`, which leads to the container.
 */
export function earliestProvider(
  token: FactoryProvider['provide'],
  make: (factory: Provider | undefined) => unknown,
): FactoryProvider {
  return {
    provide: token,
    useFactory(this: Provider | undefined) {
      return make(this);
    },
  };
}

/**
 * Stops a lazy load on Nest 10 from replacing the module's providers with new ones, as it does in each module that it
 * imports.
 */
export function keepProvidersOf(
  { providers }: NestModule,
  isKept: (provider: Provider) => boolean = () => true,
): void {
  const set = providers.set.bind(providers);
  providers.set = (token, provider) => {
    const present = providers.get(token);
    return present && isKept(present) ? providers : set(token, provider);
  };
}

/**
 * Stops a second load of the same module from resetting the records of providers that are still being made, as Nest 10
 * and 11 would.
 * @returns a function that allows it again
 */
export function keepRecordsOf(providers: readonly Provider[]): () => void {
  for (const provider of providers) provider.createPrototype = () => null;
  return () => providers.forEach((provider) => Reflect.deleteProperty(provider, 'createPrototype'));
}

/** Calls the listener if Nest fails to make one of the providers. Nest has no hook for a failed bootstrap. */
export function onProviderFailure(modules: Iterable<NestModule>, listener: () => void): void {
  const check = (error: unknown): void => void (error && listener());
  for (const module of modules) {
    for (const one of everythingIn(module)) void staticRecordOf(one).donePromise?.then(check, check);
  }
}

const sortedModules = new WeakSet<NestModule>();

/** Whether Nest has looked at the place that `runHooksFirstAndLast` gave this module. */
export function wasSortedFirst(module: NestModule): boolean {
  return sortedModules.has(module);
}

/** Orders the hooks of `AdvisorCoreModule`, and keeps its providers. On a Nest that has changed, that does no harm. */
export function settleCoreModule(coreModule: NestModule, shutdownType: unknown): void {
  runHooksFirstAndLast(coreModule, shutdownType);
  keepProvidersOf(coreModule);
}

/**
 * Puts one module's lifecycle hooks before all others and one module's after. Which is which at shutdown
 * depends on the version: Nest 11 reversed the order.
 */
function runHooksFirstAndLast(first: NestModule, lastType: unknown): void {
  pinHookRank(first, Infinity);
  for (const module of first.imports) if (module && module.metatype === lastType) pinHookRank(module, -1);
}

/** Nest sorts modules by `distance`, highest first. Since 12.8 it sorts by `hooksPriority` before that. */
function pinHookRank(module: NestModule, rank: number): void {
  const get = (): number => {
    sortedModules.add(module);
    return rank;
  };
  for (const key of ['distance', 'hooksPriority']) {
    Object.defineProperty(module, key, { get, set: () => {}, configurable: true });
  }
}

/** Makes the lifecycle hooks of a module's providers follow these dependencies, where Nest has such an order. */
export function orderHooksIn(
  module: NestModule,
  dependenciesOf: (provider: Provider) => Iterable<Provider>,
): void {
  const visited = new Set<Provider>();
  const raiseAboveDependencies = (provider: Provider): number => {
    if (visited.has(provider)) return provider.hierarchyLevel!;
    visited.add(provider);
    for (const dependency of dependenciesOf(provider)) {
      if (dependency.host === module) {
        provider.hierarchyLevel = Math.max(provider.hierarchyLevel!, raiseAboveDependencies(dependency) + 1);
      }
    }
    return provider.hierarchyLevel!;
  };
  for (const provider of everythingIn(module)) if (hasHookOrder(provider)) raiseAboveDependencies(provider);
}

/** Whether this version of Nest orders the provider's lifecycle hooks by its dependencies. */
export function hasHookOrder(provider: Provider | undefined): boolean {
  return provider?.hierarchyLevel !== undefined;
}
