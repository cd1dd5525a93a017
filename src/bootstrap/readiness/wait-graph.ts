import { getOrAdd } from '../../reflect/objects.js';
import { whenConstructed, type Provider } from '../../nest/internals.js';
import { walk, type ProviderGraph } from '../../nest/provider-graph.js';

/** A wait for a singleton that has begun, and has not ended. */
interface Wait {
  readonly waiter: Provider;
  readonly dependency: Provider;
  readonly end: () => void;
}

/** Records which providers wait for which advice, to refuse a wait that would deadlock. Nest cannot see these waits. */
export class WaitGraph {
  private readonly waits = new WeakMap<Provider, Set<Provider>>();
  /** The providers that each `ModuleRef` or lazy loader has been asked for. Whoever injects it may be awaiting them. */
  private readonly lookups = new Map<Provider, Set<Provider>>();
  /** A cache: by provider, all that has to be made before it. */
  private readonly prerequisites = new Map<Provider, Set<Provider>>();
  private readonly underWay = new Set<Wait>();

  constructor(private readonly graph: ProviderGraph) {}

  /** To be called when providers or enhancers have been added or removed. */
  refresh(): void {
    this.graph.forgetDependencies();
    this.prerequisites.clear();
    // Lookups matter only while a wait is under way.
    if (this.underWay.size === 0) this.lookups.clear();
  }

  /** Records that `waiter` waits for `dependency`. Gives false instead if the two would wait for each other. */
  addWaitUnlessCyclic(waiter: Provider, dependency: Provider): boolean {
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

  /** Settles when the singleton exists, or as soon as it turns out that the singleton may be awaiting the waiter. */
  waitForSingleton(waiter: Provider | undefined, dependency: Provider): Promise<void> | undefined {
    if (!waiter) return whenConstructed(dependency);
    if (this.mayAwait(dependency, waiter)) return undefined;
    return new Promise((resolve, reject) => {
      const end = (): void => {
        this.underWay.delete(wait);
        resolve();
      };
      const wait: Wait = { waiter, dependency, end };
      this.underWay.add(wait);
      void whenConstructed(dependency).catch(reject).then(end);
    });
  }

  /**
   * Notes that someone awaits these providers through a `ModuleRef` or the lazy loader, and ends the waits that would
   * now deadlock.
   * @param askedOf the provider of that `ModuleRef` or loader
   */
  noteLookup(askedOf: Provider, providers: readonly Provider[]): void {
    const lookups = getOrAdd(this.lookups, askedOf, () => new Set());
    for (const provider of providers) lookups.add(provider);
    for (const { waiter, dependency, end } of this.underWay) if (this.mayAwait(dependency, waiter)) end();
  }

  /** Whether `dependency`, or something that it depends on, may be awaiting `waiter` through a lookup. */
  private mayAwait(dependency: Provider, waiter: Provider): boolean {
    if (this.lookups.size === 0) return false;
    return walk(dependency, (next) => [...this.madeBefore(next), ...(this.lookups.get(next) ?? [])]).has(
      waiter,
    );
  }

  private madeBefore(provider: Provider): Provider[] {
    return [...this.graph.dependenciesOf(provider), ...(this.waits.get(provider) ?? [])];
  }
}
