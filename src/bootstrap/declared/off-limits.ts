import { isAdviceClass } from '../../decorators/advice-reference.js';
import { callbackMethodsAlong } from '../../decorators/callback.decorators.js';
import { readOptions, sourcesOf } from '../../decorators/options-from.js';
import { resolveAdvice } from '../../engine/use.js';
import { isLibraryModule } from '../../reflect/library-copies.js';
import { prototypeOf } from '../../reflect/objects.js';
import { classProvidedBy, everythingIn, type Provider } from '../../nest/internals.js';
import { isNestsOwn } from '../../nest/framework-providers.js';
import { plainToken, type ProviderGraph } from '../../nest/provider-graph.js';
import type { Settings } from './settings.js';
import type { PointcutMatcher } from './pointcut-matcher.js';

/** The providers that no pointcut may match, because advice on them could call itself or break the boot. */
export function offLimitsToPointcuts(
  graph: ProviderGraph,
  settings: Settings,
  pointcuts: readonly PointcutMatcher[],
): Set<Provider> {
  if (pointcuts.length === 0) return new Set();
  const pointcutAdvice = new Set<unknown>(pointcuts.map(({ use }) => resolveAdvice(use.advice)));
  const all = [...graph.modules.values()].flatMap(everythingIn);
  const providersOf = (tokens: Set<unknown>): Provider[] => all.filter(({ token }) => tokens.has(token));
  const advice = all.filter(
    ({ token, metatype }) => pointcutAdvice.has(token) || [token, metatype].some(isAdviceClass),
  );
  const roots = [...advice, ...providersOf(new Set(tokensInjectedThroughOptions(settings, pointcuts)))];
  return new Set([
    ...roots.flatMap((root) => [...graph.treeOf(root)]),
    ...all.filter(
      (provider) =>
        isNestsOwn(provider) || isLibraryModule(provider.host?.metatype) || hasCallbacks(provider),
    ),
  ]);
}

function hasCallbacks(provider: Provider): boolean {
  const type = classProvidedBy(provider);
  return type !== undefined && callbackMethodsAlong(prototypeOf(type)).length > 0;
}

function tokensInjectedThroughOptions(settings: Settings, pointcuts: readonly PointcutMatcher[]): unknown[] {
  return pointcuts.flatMap(({ use }) => {
    const type = resolveAdvice(use.advice);
    const options = type && settings.optionsFor(type, use);
    const sources = sourcesOf(options).map(({ token }) => token);
    try {
      // Options that are yet to be read count as none.
      return [
        ...sources,
        ...(type?.inject?.((readOptions(options, () => ({})) ?? {}) as never) ?? []).map(plainToken),
      ];
    } catch {
      // Options that the advice refuses are reported by the bootstrap's check, with the method's name.
      return sources;
    }
  });
}
