import { Scope } from '@nestjs/common';
import {
  PARAMTYPES_METADATA,
  PROPERTY_DEPS_METADATA,
  SELF_DECLARED_DEPS_METADATA,
} from '@nestjs/common/constants.js';
import { isForwardRef } from '../../declare/advice-use.js';
import { getOrAdd } from '../../support/objects.js';
import { classProvidedBy, type NestModule, type Provider } from './internals.js';

export type Lifetime = 'singleton' | 'transient' | 'request';

/** Who depends on whom, worked out from the declarations, because Nest only knows once it has instantiated. */
export class ProviderGraph {
  private readonly direct = new Map<Provider, Provider[]>();
  /** Dependencies on advice, which Nest knows nothing of. */
  private readonly waits = new Map<Provider, Set<Provider>>();
  private readonly lifetimes = new Map<Provider, Lifetime>();
  private readonly found = new Map<NestModule, Map<unknown, Provider[]>>();
  private readonly everywhere = new Map<unknown, Provider[]>();
  private readonly closures = new Map<Provider, Set<Provider>>();

  constructor(readonly modules: Map<string, NestModule>) {}

  /** To be called when modules or enhancers have been added. */
  refresh(): void {
    for (const cache of [this.direct, this.lifetimes, this.found, this.everywhere, this.closures]) {
      cache.clear();
    }
  }

  /** The provider visible from the module, or else all that the app has for the token. */
  candidates(module: NestModule, token: unknown): readonly Provider[] {
    const byToken = getOrAdd(this.found, module, () => new Map());
    return getOrAdd(byToken, token, () => {
      const nearest = visibleFrom(module, token);
      return nearest ? [this.behindAliases(nearest)] : this.allOf(token);
    });
  }

  lifetimeOf(provider: Provider): Lifetime {
    return getOrAdd(this.lifetimes, provider, () => {
      const tree = walk(provider, (next) => this.dependenciesOf(next));
      if ([...tree].some(({ scope }) => scope === Scope.REQUEST)) return 'request';
      return provider.isTransient ? 'transient' : 'singleton';
    });
  }

  /** The provider and all that must be made before it. */
  closureOf(provider: Provider): ReadonlySet<Provider> {
    return getOrAdd(this.closures, provider, () =>
      walk(provider, (next) => [...this.dependenciesOf(next), ...(this.waits.get(next) ?? [])]),
    );
  }

  /** Records that `waiter` waits for `needed`, unless that would have the two wait for each other. */
  tryToWait(waiter: Provider, needed: Provider): boolean {
    if (this.closureOf(needed).has(waiter)) return false;
    getOrAdd(this.waits, waiter, () => new Set()).add(needed);
    for (const [root, closure] of this.closures) if (closure.has(waiter)) this.closures.delete(root);
    return true;
  }

  dependenciesOf(provider: Provider): readonly Provider[] {
    return getOrAdd(this.direct, provider, () => {
      const { host } = provider;
      const injected = host
        ? tokensInjectedBy(provider).flatMap((token) => visibleFrom(host, token) ?? [])
        : [];
      return [...injected, ...(provider.getEnhancersMetadata() ?? [])];
    });
  }

  private allOf(token: unknown): Provider[] {
    return getOrAdd(this.everywhere, token, () => {
      const all = [...this.modules.values()].flatMap((module) => module.providers.get(token) ?? []);
      return [...new Set(all.map((provider) => this.behindAliases(provider)))];
    });
  }

  private behindAliases(provider: Provider): Provider {
    if (!provider.isAlias) return provider;
    const chain = walk(provider, (next) => (next.isAlias ? this.dependenciesOf(next) : []));
    return [...chain].at(-1)!;
  }
}

export function walk<Node>(start: Node, neighboursOf: (node: Node) => Iterable<Node>): Set<Node> {
  const seen = new Set([start]);
  for (const node of seen) for (const next of neighboursOf(node)) seen.add(next);
  return seen;
}

function visibleFrom(module: NestModule, token: unknown): Provider | undefined {
  return module.providers.get(token) ?? exportedBy(module.imports, token, new Set());
}

function exportedBy(
  modules: Iterable<NestModule | undefined>,
  token: unknown,
  seen: Set<NestModule>,
): Provider | undefined {
  for (const module of modules) {
    if (!module || seen.has(module)) continue;
    seen.add(module);
    const own = module.exports.has(token) ? module.providers.get(token) : undefined;
    const provider = own ?? exportedBy(reexportsOf(module), token, seen);
    if (provider) return provider;
  }
  return undefined;
}

function* reexportsOf({ imports, exports }: NestModule): Iterable<NestModule | undefined> {
  for (const module of imports) if (exports.has(module?.metatype)) yield module;
}

function tokensInjectedBy(provider: Provider): unknown[] {
  const type = classProvidedBy(provider);
  if (!type) return (provider.inject ?? []).map(plainToken);
  const read = <Item>(key: string): Item[] => (Reflect.getMetadata(key, type) as Item[] | undefined) ?? [];
  const parameters = [...read(PARAMTYPES_METADATA)];
  for (const { index, param } of read<{ index: number; param: unknown }>(SELF_DECLARED_DEPS_METADATA)) {
    parameters[index] = param;
  }
  const properties = read<{ type: unknown }>(PROPERTY_DEPS_METADATA).map((property) => property.type);
  return [...parameters, ...properties].map(plainToken);
}

/** Unwraps `{ token, optional }` and `forwardRef`. */
export function plainToken(dependency: unknown): unknown {
  const isWrapped = typeof dependency === 'object' && dependency !== null && 'token' in dependency;
  const token = isWrapped ? dependency.token : dependency;
  return isForwardRef(token) ? token.forwardRef() : token;
}
