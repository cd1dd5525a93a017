import { hasHookOrder, orderHooksIn } from '../../nest/bootstrap-hooks.js';
import { isMadeByNest, type NestModule, type Provider } from '../../nest/internals.js';
import { injectedInto } from '../../nest/provider-graph.js';
import { getOrAdd } from '../../reflect/objects.js';
import type { KnownClasses } from '../owners/known-classes.js';
import type { Readiness } from '../readiness/readiness.js';

// Advice comes before what it advises. Delaying an instance's injection sees to that, except in these two cases.

/** Makes the transient advice of values, static methods and listed classes. Nest instantiates none of those. */
export async function makeTransientAdvice(readiness: Readiness, classes: KnownClasses): Promise<void> {
  for (const known of classes.all(({ provider }) => !isMadeByNest(provider))) {
    const { dependencies } = known.owner.adviceOn(known.subject);
    const transient = dependencies.filter((one) => readiness.graph.lifetimeOf(one) === 'transient');
    if (transient.length > 0) await readiness.whenAvailable(known, transient);
  }
}

/**
 * Runs an advice's lifecycle hooks before those of the providers in its module that it advises. Between modules, Nest
 * goes by imports alone.
 */
export function orderLifecycleHooks(readiness: Readiness, classes: KnownClasses): void {
  const adviceIn = new Map<NestModule, Map<Provider, Provider[]>>();
  for (const { subject, owner } of classes.all(({ provider }) => hasHookOrder(provider))) {
    const { provider, module } = owner;
    if (!provider) continue;
    // Advice that injects the class it advises comes after that class, as any dependent does.
    const advice = owner
      .adviceOn(subject)
      .dependencies.filter(
        (one) => one.host === module.nestModule && readiness.waits.addWaitUnlessCyclic(provider, one),
      );
    if (advice.length > 0) getOrAdd(adviceIn, module.nestModule, () => new Map()).set(provider, advice);
  }
  for (const [module, adviceOf] of adviceIn) {
    orderHooksIn(module, (provider) => [...injectedInto(provider), ...(adviceOf.get(provider) ?? [])]);
  }
}
