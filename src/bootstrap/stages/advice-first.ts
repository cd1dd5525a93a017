import { getOrAdd } from '../../reflect/objects.js';
import { hasHookOrder, orderHooksIn } from '../../nest/bootstrap-hooks.js';
import { isMadeByNest, type NestModule, type Provider } from '../../nest/internals.js';
import { injectedInto, type ProviderGraph } from '../../nest/provider-graph.js';
import type { Owners } from '../owners/owners.js';
import type { AdviceDependencies } from '../readiness/advice-dependencies.js';
import type { Readiness } from '../readiness/readiness.js';

/** Puts advice before what it advises in the two cases that `Readiness` does not cover by delaying injection. */
export class AdviceFirst {
  constructor(
    private readonly owners: Owners,
    private readonly dependencies: AdviceDependencies,
    private readonly readiness: Readiness,
    private readonly graph: ProviderGraph,
  ) {}

  /**
   * Makes the transient advice of values, static methods and listed classes. Nest instantiates none of those, so
   * nothing else would.
   */
  async makeTransientAdvice(): Promise<void> {
    for (const { subject, owner } of this.owners.where(({ provider }) => !isMadeByNest(provider))) {
      const transient = this.dependencies
        .of(owner, subject)
        .filter((dependency) => this.graph.lifetimeOf(dependency) === 'transient');
      await this.readiness.whenAvailable({ owner, subject }, transient);
    }
  }

  /**
   * Runs an advice's lifecycle hooks before those of the providers in its module that it advises. Between modules, Nest
   * goes by imports alone.
   */
  orderLifecycleHooks(): void {
    const adviceIn = new Map<NestModule, Map<Provider, Provider[]>>();
    for (const { subject, owner } of this.owners.where(({ provider }) => hasHookOrder(provider))) {
      const [module, provider] = [owner.module, owner.provider!];
      // Advice that injects the class it advises comes after that class, as any dependent does.
      const advice = this.dependencies
        .of(owner, subject)
        .filter(
          (dependency) => dependency.host === module && this.readiness.tryToPrecede(dependency, provider),
        );
      if (advice.length > 0) getOrAdd(adviceIn, module, () => new Map()).set(provider, advice);
    }
    for (const [module, adviceOf] of adviceIn) {
      orderHooksIn(module, (provider) => [...injectedInto(provider), ...(adviceOf.get(provider) ?? [])]);
    }
  }
}
