import { getOrAdd } from '../../reflect/objects.js';
import type { Provider } from '../../nest/internals.js';
import { walk, type ProviderGraph } from '../../nest/provider-graph.js';

/** Which providers wait for which advice. Nest knows nothing of that, so cycles have to be kept out here. */
export class WaitGraph {
  private readonly waits = new WeakMap<Provider, Set<Provider>>();
  /** What has been asked of a `ModuleRef` or the lazy loader. Any provider that injects it may be waiting for that. */
  private readonly lookups = new Map<Provider, Set<Provider>>();
  private readonly closures = new Map<Provider, Set<Provider>>();

  constructor(private readonly graph: ProviderGraph) {}

  refresh(): void {
    this.graph.refresh();
    this.closures.clear();
  }

  /** Records that `waiter` waits for `needed`, unless that would have the two wait for each other. */
  tryToWait(waiter: Provider, dependency: Provider): boolean {
    if (this.waits.get(waiter)?.has(dependency)) return true;
    const closure = getOrAdd(this.closures, dependency, () =>
      walk(dependency, (next) => this.madeBefore(next)),
    );
    // By token, because a second lazy load may have replaced the module's providers meanwhile.
    if ([...closure].some(({ host, token }) => host === waiter.host && token === waiter.token)) return false;
    getOrAdd(this.waits, waiter, () => new Set()).add(dependency);
    for (const [root, other] of this.closures) if (other.has(waiter)) this.closures.delete(root);
    return true;
  }

  addLookups(askedOf: Provider, providers: readonly Provider[]): void {
    const lookups = getOrAdd(this.lookups, askedOf, () => new Set());
    for (const provider of providers) lookups.add(provider);
  }

  /** For when nothing is being waited for. */
  forgetLookups(): void {
    this.lookups.clear();
  }

  /** Whether `needed`, or something that it needs, may be awaiting `waiter` through a request. */
  mayAwait(dependency: Provider, waiter: Provider): boolean {
    if (this.lookups.size === 0) return false;
    return walk(dependency, (next) => [...this.madeBefore(next), ...(this.lookups.get(next) ?? [])]).has(
      waiter,
    );
  }

  private madeBefore(provider: Provider): Provider[] {
    return [...this.graph.dependenciesOf(provider), ...(this.waits.get(provider) ?? [])];
  }
}
