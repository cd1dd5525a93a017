import { ContextIdFactory } from '@nestjs/core';
import { getOrAdd } from '../../support/objects.js';
import { moduleRefOf, staticSlotOf, type ContextId, type NestModule, type Provider } from './internals.js';

/**
 * Makes `advised` request-scoped through `advice`, as a request-scoped guard does for its controller: Nest then
 * spreads the scope to its dependents, and loads the advice for each request.
 * @returns whether anything changed
 */
export function scopeThrough(advised: Provider, advice: Provider, module: NestModule): boolean {
  const enhancer = getOrAdd(advice.host!.injectables, advice.token, () => advice);
  if (isEnhancedBy(advised, enhancer)) return false;
  // Nest 10 keeps the first answer to this question, even one given before it knew the dependencies.
  enhancer.isTreeStatic = advised.isTreeStatic = false;
  advised.addEnhancerMetadata(enhancer);
  if (module.injectables.get(advised.token) !== advised) return true;
  // Nest loads no enhancers for an enhancer, so the classes that use the guard or pipe load its advice.
  for (const user of [...module.controllers.values(), ...module.providers.values()]) {
    if (isEnhancedBy(user, advised)) scopeThrough(user, advice, module);
  }
  return true;
}

/** By id, because Nest 10 copies its wrappers after it has linked them. */
function isEnhancedBy(provider: Provider, { id }: Provider): boolean {
  return provider.getEnhancersMetadata()?.some((enhancer) => enhancer.id === id) ?? false;
}

/** The instance of request-scoped advice that Nest loaded along with `advised`, if it did. */
export function instanceInRequest(advice: Provider, advised: Provider, contextId: ContextId): unknown {
  const enhancer = advice.host!.injectables.get(advice.token) ?? advice;
  const isTreeDurable = !enhancer.isTransient && enhancer.isDependencyTreeDurable();
  const ownContext = contextId.getParent?.({ token: enhancer.token as string, isTreeDurable }) ?? contextId;
  const slot = enhancer.getInstanceByContextId(ownContext, advised.id);
  return slot.isResolved ? slot.instance : undefined;
}

/** Makes an instance of a transient or request-scoped provider, as `ModuleRef.resolve` does. */
export async function loadInstance(
  provider: Provider,
  contextId = ContextIdFactory.create(),
): Promise<unknown> {
  await staticSlotOf(provider).donePromise;
  const module = provider.host!;
  return moduleRefOf(module).injector.loadPerContext(
    undefined,
    module,
    module.providers,
    contextId,
    provider,
  );
}

export function isConstructed(singleton: Provider): boolean {
  const slot = staticSlotOf(singleton);
  return slot.isResolved === true && !(singleton.async && slot.instance instanceof Promise);
}

/** Settles when Nest is done with the singleton. A failure to make it is Nest's to report. */
export async function whenConstructed(singleton: Provider): Promise<void> {
  // In a lazily loaded module, loading starts just after the scan.
  await Promise.resolve();
  const slot = staticSlotOf(singleton);
  await slot.donePromise;
  if (singleton.async) slot.instance = await slot.instance;
}
