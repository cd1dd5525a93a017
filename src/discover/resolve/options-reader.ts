import type { OptionsFrom } from '../../declare/options-from.js';
import { AdviceUsageError } from '../../errors/advisor.error.js';
import { getOrAdd } from '../../support/objects.js';
import { isConstructed, staticSlotOf, tokenName, type Provider } from '../nest/internals.js';
import type { ProviderGraph } from '../nest/provider-graph.js';

/** Runs each `optionsFrom` once for its provider, however many methods have it. */
export class OptionsReader {
  private readonly outcomes = new WeakMap<OptionsFrom, Map<Provider, () => unknown>>();

  constructor(private readonly graph: ProviderGraph) {}

  read(source: OptionsFrom, provider: Provider): unknown {
    const name = tokenName(provider.token);
    if (this.graph.lifetimeOf(provider) !== 'singleton') {
      throw new AdviceUsageError(
        `optionsFrom reads ${name} once, so that has to be a singleton. Drop its scope.`,
      );
    }
    if (!isConstructed(provider)) {
      throw new AdviceUsageError(
        `${name} is not yet constructed. If it depends on this class, make the call in onModuleInit.`,
      );
    }
    const outcomes = getOrAdd(this.outcomes, source, () => new Map());
    if (outcomes.has(provider)) return outcomes.get(provider)!();
    outcomes.set(provider, () => {
      throw new AdviceUsageError(
        `optionsFrom calls this very method of ${name} to read its options. Read another.`,
      );
    });
    try {
      const options = source.read(staticSlotOf(provider).instance as never);
      outcomes.set(provider, () => options);
      return options;
    } catch (error) {
      outcomes.set(provider, () => {
        throw error;
      });
      throw error;
    }
  }
}
