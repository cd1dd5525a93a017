import { getOrAdd } from '../../reflect/objects.js';
import type { Provider } from '../../nest/internals.js';
import { walk, type ProviderGraph } from '../../nest/provider-graph.js';

/** Records which providers wait for which advice, to refuse a wait that would deadlock. Nest cannot see these waits. */
export class WaitGraph {
  private readonly waits = new WeakMap<Provider, Set<Provider>>();
  /** The providers that each `ModuleRef` or lazy loader has been asked for. Whoever injects it may be awaiting them. */
  private readonly lookups = new Map<Provider, Set<Provider>>();
  /** A cache: by provider, all that has to be made before it. */
  private readonly prerequisites = new Map<Provider, Set<Provider>>();

  constructor(private readonly graph: ProviderGraph) {}

  refresh(): void {
    this.graph.refresh();
    this.prerequisites.clear();
  }

  /** Records that `waiter` waits for `dependency`. Gives false instead if the two would wait for each other. */
  tryToWait(waiter: Provider, dependency: Provider): boolean {
    if (this.waits.get(waiter)?.has(dependency)) return true;
    const needed = getOrAdd(this.prerequisites, dependency, () =>
      walk(dependency, (next) => this.madeBefore(next)),
    );
    // By token, because a second lazy load may have replaced the module's providers meanwhile.
    if ([...needed].some(({ host, token }) => host === waiter.host && token === waiter.token)) return false;
    getOrAdd(this.waits, waiter, () => new Set()).add(dependency);
    for (const [root, other] of this.prerequisites) if (other.has(waiter)) this.prerequisites.delete(root);
    return true;
  }

  addLookups(askedOf: Provider, providers: readonly Provider[]): void {
    const lookups = getOrAdd(this.lookups, askedOf, () => new Set());
    for (const provider of providers) lookups.add(provider);
  }

  /** Lookups matter only while a wait is under way. */
  forgetLookups(): void {
    this.lookups.clear();
  }

  /** Whether `dependency`, or something that it depends on, may be awaiting `waiter` through a lookup. */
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
