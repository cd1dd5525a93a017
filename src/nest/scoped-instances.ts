import { Scope } from '@nestjs/common';
import { getOrAdd, prototypeOf, type Class } from '../reflect/objects.js';
import {
  isOutOfReach,
  moduleRefOf,
  staticRecordOf,
  type ContextId,
  type NestModule,
  type Provider,
} from './internals.js';
import { trialOf } from './trial.js';

/**
 * Makes `advised` request-scoped through `advice`, as a request-scoped guard does for its controller: Nest then
 * spreads the scope to its dependents, and loads the advice for each request.
 * @returns whether anything changed
 */
export function makeRequestScoped(advised: Provider, advice: Provider, module: NestModule): boolean {
  if (isOutOfReach(advice)) return false;
  const enhancer = getOrAdd(advice.host!.injectables, advice.token, () => advice);
  if (isEnhancedBy(advised, enhancer)) return false;
  // Nest 10 caches `isTreeStatic`, even if it was worked out before the dependencies were known.
  enhancer.isTreeStatic = advised.isTreeStatic = false;
  advised.addEnhancerMetadata(enhancer);
  if (!isEnhancer(advised, module)) return true;
  // Nest loads no enhancers for an enhancer, so the classes that use the guard or pipe load its advice.
  for (const other of module.container.getModules().values()) {
    for (const user of [...other.controllers.values(), ...other.providers.values()]) {
      if (isEnhancedBy(user, advised)) makeRequestScoped(user, advice, other);
    }
  }
  return true;
}

/** Whether it is a guard, pipe, interceptor or filter. */
export function isEnhancer(provider: Provider, module: NestModule): boolean {
  return module.injectables.get(provider.token) === provider;
}

/** Does for one enhancer what Nest does for those of a provider, once it has made the provider for a request. */
export function loadEnhancer(enhancer: Provider, inquirer: Provider, contextId: ContextId): Promise<void> {
  const module = enhancer.host!;
  return moduleRefOf(module).injector.loadInjectable(enhancer, module, contextId, inquirer);
}

/** Compares ids, because Nest 10 copies its `InstanceWrapper`s after it has linked them. */
export function isEnhancedBy(provider: Provider, { id }: Provider): boolean {
  return provider.getEnhancersMetadata()?.some((enhancer) => enhancer.id === id) ?? false;
}

/** The entry among a module's enhancers through which Nest loads this request-scoped advice. */
export function enhancerFor(advice: Provider): Provider {
  return advice.host!.injectables.get(advice.token) ?? advice;
}

/** The instance that Nest has made of a provider for this inquirer and context, if it has. */
export function scopedInstance(provider: Provider, inquirer: Provider, contextId: ContextId): unknown {
  const record = provider.getInstanceByContextId(contextFor(provider, contextId), inquirer.id);
  return record.isResolved ? record.instance : undefined;
}

/** The context in which a request has its instance of the provider. For a durable one, that is the tenant's. */
export function contextFor(provider: Provider, contextId: ContextId): ContextId {
  const isTreeDurable = !provider.isTransient && provider.isDependencyTreeDurable();
  return contextId.getParent?.({ token: provider.token as string, isTreeDurable }) ?? contextId;
}

/**
 * A made-up `InstanceWrapper` of the advised class, to load advice for, so that `INQUIRER` is that class.
 * @param isSingleton whether Nest is to keep the advice, and call its lifecycle hooks
 */
export function inquirerFor(type: Class, module: NestModule, isSingleton: boolean): Provider {
  const instance: unknown = Object.create(prototypeOf(type) ?? null);
  const scope = isSingleton ? Scope.DEFAULT : Scope.REQUEST;
  return unlistedProvider(type, module, { instance, isResolved: true, scope });
}

/** An `InstanceWrapper` of the class that the module does not list. */
export function unlistedProvider(type: Class, module: NestModule, fields: object): Provider {
  const InstanceWrapper = (module.providers.values().next().value as Provider).constructor as new (
    _: object,
  ) => Provider;
  return new InstanceWrapper({ name: type.name, token: type, metatype: type, host: module, ...fields });
}

/** Makes an instance of a transient or request-scoped provider, as Nest would to inject it into the inquirer. */
export async function loadInstance(
  provider: Provider,
  inquirer: Provider,
  contextId: ContextId,
): Promise<unknown> {
  // An injector that has changed could throw, and end a bootstrap that may go on degraded.
  const trial = trialOf(provider.host);
  return !trial || (await trial.hasPassed) ? loadInstanceNow(provider, inquirer, contextId) : undefined;
}

export async function loadInstanceNow(
  provider: Provider,
  inquirer: Provider,
  contextId: ContextId,
): Promise<unknown> {
  await staticRecordOf(provider).donePromise;
  const module = provider.host!;
  // Of the injector's methods that take an inquirer, only this one has the same parameters in every version.
  const injectables = new Map([[provider.token, provider]]);
  const asInjectables = Object.create(module, { injectables: { value: injectables } }) as NestModule;
  await moduleRefOf(module).injector.loadInjectable(provider, asInjectables, contextId, inquirer);
  return scopedInstance(provider, inquirer, contextId);
}
