import type { OptionsFrom } from '../../decorators/options-from.js';
import { AdviceUsageError } from '../../errors/advisor.error.js';
import { getOrAdd } from '../../reflect/objects.js';
import { isThenable } from '../../results/result-kind.js';
import { isConstructed, singletonOf, tokenName, type Provider } from '../../nest/internals.js';
import type { ProviderGraph } from '../../nest/provider-graph.js';

/** Runs each `optionsFrom` once for its provider, however many methods have it. */
export class OptionsReader {
  /** Each outcome is a function that returns the options, or throws what reading them threw. */
  private readonly outcomes = new WeakMap<OptionsFrom, Map<Provider, () => unknown>>();

  constructor(private readonly graph: ProviderGraph) {}

  read(source: OptionsFrom, provider: Provider): unknown {
    const name = tokenName(provider.token);
    if (this.graph.lifetimeOf(provider) !== 'singleton') {
      throw new AdviceUsageError(
        `optionsFrom reads ${name} once, so that has to be a singleton. Drop its scope, and that of any request-scoped provider that it injects.`,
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
      const options = requireOptions(source.read(singletonOf(provider) as never), name);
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

/**
 * Refuses `undefined`, `null` and a promise, which would pass for "no options" and let the defaults apply in silence.
 */
function requireOptions(options: unknown, providerName: string): unknown {
  const label = `The function of optionsFrom(${providerName})`;
  if (options === undefined || options === null) {
    throw new AdviceUsageError(`${label} returned ${String(options)}. Return the options, or {} for none.`);
  }
  if (!isThenable(options)) return options;
  // The usage error fails the bootstrap, and says more than a rejection of this promise could.
  Promise.resolve(options).catch(() => undefined);
  throw new AdviceUsageError(
    `${label} returned a promise. Await it in a provider's useFactory, and read that provider.`,
  );
}
