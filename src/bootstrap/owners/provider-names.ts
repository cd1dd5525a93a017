import { classNameOf, getOrAdd, type Class } from '../../reflect/objects.js';
import { tokenName, type Provider } from '../../nest/internals.js';

type Named = Provider | Class;

/** Gives `call.providerName`: unique in an app, and the same in every process that runs the same code. */
export class ProviderNames {
  private readonly names = new WeakMap<Named, string>();
  private readonly counts = new Map<string, number>();

  /** @param inOrder the app's providers and classes in the container's order, which decides which namesake gets `#2` */
  constructor(private readonly inOrder: () => Iterable<Named>) {}

  /** A function that gives the name. Few apps ask for one, so none is worked out until then. */
  finderOf(named: Named): () => string {
    return () => {
      if (!this.names.has(named)) for (const known of this.inOrder()) this.assign(known);
      return this.assign(named);
    };
  }

  private assign(named: Named): string {
    return getOrAdd(this.names, named, () => {
      const name =
        typeof named === 'function'
          ? classNameOf(named)
          : `${named.host?.name ?? ''}/${tokenName(named.token)}`;
      const count = (this.counts.get(name) ?? 0) + 1;
      this.counts.set(name, count);
      return count === 1 ? name : `${name}#${count}`;
    });
  }
}
