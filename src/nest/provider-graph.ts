import { Scope, type ClassProvider } from '@nestjs/common';
import { isForwardRef } from '../decorators/advice-reference.js';
import { getOrAdd, type Class } from '../reflect/objects.js';
import { classProvidedBy, everythingIn, type NestModule, type Provider } from './internals.js';

// The keys of the metadata that names a class's dependencies. An import would stop the process if Nest moved its file.
const PARAMTYPES_METADATA = 'design:paramtypes';
const SELF_DECLARED_DEPS_METADATA = 'self:paramtypes';
const PROPERTY_DEPS_METADATA = 'self:properties_metadata';

type Lifetime = 'singleton' | 'transient' | 'request';

/** Whether the objects of `viewer` may use the providers of `module`, which a lazy load may still be making. */
type Visibility = (module: NestModule, viewer: NestModule) => boolean;

/** Who depends on whom, worked out from the declarations, because Nest only knows once it has instantiated. */
export class ProviderGraph {
  private directDependencies = new WeakMap<Provider, Provider[]>();
  private lifetimes = new WeakMap<Provider, Lifetime>();
  /** For each token that `allOf` has been asked for: its answer, unless that is out of date. */
  private readonly providersByToken = new Map<unknown, Provider[] | undefined>();
  /**
   * By module and token: the single provider that was found. It is kept, so that a lazy load that adds a second
   * provider cannot make the advice of a running class ambiguous.
   */
  private readonly answers = new WeakMap<NestModule, Map<unknown, Provider>>();

  constructor(
    readonly modules: ReadonlyMap<unknown, NestModule>,
    private readonly isVisible: Visibility,
  ) {}

  /** To be called when providers or enhancers have been added or removed. */
  forgetDependencies(): void {
    this.directDependencies = new WeakMap();
    this.lifetimes = new WeakMap();
  }

  /**
   * To be called when the providers of these modules have come or gone.
   * @returns whether one has a token that has been looked for in the whole app, where the answer may now differ
   */
  noteProvidersOf(modules: readonly NestModule[]): boolean {
    const tokens = modules.flatMap(({ providers }) => [...providers.keys()]);
    const sought = tokens.filter((token) => this.providersByToken.has(token));
    for (const token of sought) this.providersByToken.set(token, undefined);
    return sought.length > 0;
  }

  /** The provider that the module could inject for the token, or else every provider of that token in the app. */
  candidates(module: NestModule, token: unknown, viewer: NestModule): readonly Provider[] {
    const answers = getOrAdd(this.answers, module, () => new Map());
    const isVisible = ({ host }: Provider): boolean => this.isVisible(host ?? module, viewer);
    const answer = answers.get(token);
    if (answer && isVisible(answer)) return [answer];
    const injectable = visibleFrom(module, token);
    const nearest = injectable && this.behindAliases(injectable);
    const found = nearest && isVisible(nearest) ? [nearest] : this.allOf(token).filter(isVisible);
    if (found.length === 1 && viewer === module) answers.set(token, found[0]!);
    return found;
  }

  /** Drops the kept answers of a module whose load has failed, since it may be tried again with new providers. */
  forget(module: NestModule): void {
    this.answers.delete(module);
  }

  lifetimeOf(provider: Provider): Lifetime {
    return getOrAdd(this.lifetimes, provider, () => {
      if (this.sourceOfRequestScope(provider)) return 'request';
      return provider.isTransient ? 'transient' : 'singleton';
    });
  }

  isSingleton(provider: Provider): boolean {
    return this.lifetimeOf(provider) === 'singleton';
  }

  requestScopedAmong(providers: readonly Provider[]): Provider[] {
    return providers.filter((provider) => this.lifetimeOf(provider) === 'request');
  }

  /** The provider itself, or the nearest of its dependencies, that is declared as request-scoped. */
  sourceOfRequestScope(provider: Provider): Provider | undefined {
    return [...this.treeOf(provider)].find(({ scope }) => scope === Scope.REQUEST);
  }

  /** Whether it would be request-scoped without its advice and its other enhancers. */
  injectsRequestScope(provider: Provider): boolean {
    return [...walk(provider, injectedInto)].some(({ scope }) => scope === Scope.REQUEST);
  }

  /** The provider and all that it depends on, nearest first. */
  treeOf(provider: Provider): Set<Provider> {
    return walk(provider, (next) => this.dependenciesOf(next));
  }

  /** Whether one instance of a request-scoped provider serves many requests. */
  isDurable(provider: Provider): boolean {
    const tree = walk(provider, (next) => (next.scope === Scope.REQUEST ? [] : this.dependenciesOf(next)));
    return [...tree].every((one) => one.scope !== Scope.REQUEST || one.isDependencyTreeDurable());
  }

  dependenciesOf(provider: Provider): readonly Provider[] {
    return getOrAdd(this.directDependencies, provider, () => [
      ...injectedInto(provider),
      ...(provider.getEnhancersMetadata() ?? []),
    ]);
  }

  /** Every provider of the token in the app, with each alias followed to its end. */
  allOf(token: unknown): Provider[] {
    return getOrAdd<unknown, Provider[]>(this.providersByToken, token, () => {
      const all = [...this.modules.values()].flatMap((module) => module.providers.get(token) ?? []);
      return [...new Set(all.map((provider) => this.behindAliases(provider)))];
    });
  }

  /** Whether anything in the app injects the token, even if nothing provides it. */
  isInjected(token: unknown): boolean {
    return [...this.modules.values()]
      .flatMap(everythingIn)
      .some((one) => tokensInjectedBy(one).includes(token));
  }

  private behindAliases(provider: Provider): Provider {
    if (!provider.isAlias) return provider;
    const chain = walk(provider, (next) => (next.isAlias ? this.dependenciesOf(next) : []));
    return [...chain].at(-1)!;
  }
}

/** All that can be reached from `start`, itself included, nearest first. */
export function walk<Node>(start: Node, neighboursOf: (node: Node) => Iterable<Node>): Set<Node> {
  const seen = new Set([start]);
  for (const node of seen) for (const next of neighboursOf(node)) seen.add(next);
  return seen;
}

/** What a provider injects, or a class that is made in its module. */
export function injectedInto(provider: Pick<Provider, 'host' | 'metatype' | 'inject'>): Provider[] {
  const { host } = provider;
  return host ? tokensInjectedBy(provider).flatMap((token) => visibleFrom(host, token) ?? []) : [];
}

/** The `useClass` that the provider's module declares, even if a test has overridden it. */
export function declaredClassOf({ host, token }: Provider): Class | undefined {
  const declared = Reflect.getMetadata('providers', host!.metatype as object) as
    Partial<ClassProvider>[] | undefined;
  return declared?.findLast((one) => one.provide === token)?.useClass;
}

/** The modules that pass the test, among those that this module really imports. */
export function usedImportsOf(module: NestModule, test: (imported: NestModule) => boolean): NestModule[] {
  return [...module.imports].filter(
    (one): one is NestModule => !!one && test(one) && usesImport(module, one),
  );
}

/** Nest also adds every global module to the imports. Those count only if the module names them or injects from them. */
function usesImport(module: NestModule, imported: NestModule): boolean {
  if (!imported.isGlobal) return true;
  const declared = (Reflect.getMetadata('imports', module.metatype as object) ?? []) as unknown[];
  return (
    declared.some((one) => [one, (one as { module?: unknown }).module].includes(imported.metatype)) ||
    everythingIn(module).some((provider) => injectedInto(provider).some(({ host }) => host === imported))
  );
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

function tokensInjectedBy(provider: Pick<Provider, 'metatype' | 'inject'>): unknown[] {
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
