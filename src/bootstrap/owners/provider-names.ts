import { fingerprintOfProvider } from '../../reflect/guesses/about-classes.js';
import { classNameOf, getOrAdd, type Class } from '../../reflect/objects.js';
import { importersOf, tokenName, type Provider } from '../../nest/internals.js';

type Named = Provider | Class;

/** Gives each provider, and each class that is no provider, a unique name in its app: `Shop`, then `Shop#2`. */
export class ProviderNames {
  private readonly names = new WeakMap<Named, string>();
  private readonly counts = new Map<string, number>();

  /** @param inOrder the app's providers and classes in the container's order, which decides which namesake is `#2` */
  constructor(private readonly inOrder: () => Iterable<Named>) {}

  /** Few apps ask for a name, so none is worked out until then. */
  finderOf(named: Named): () => string {
    return () => {
      if (!this.names.has(named)) for (const known of this.inOrder()) this.assign(known);
      return this.assign(named);
    };
  }

  /**
   * A name that does not depend on the order of imports. Namesakes are told apart by their source, and by the modules that
   * import theirs. If they agree in both, there is no such name.
   */
  stableNameOf(name: string): string | undefined {
    const plainName = this.counts.has(name) ? name : name.replace(/#\d+$/, '');
    if ((this.counts.get(plainName) ?? 1) === 1) return name;
    const namesakes = [...this.inOrder()].filter((known) => plainNameOf(known) === plainName);
    const named = namesakes.find((known) => this.names.get(known) === name);
    if (!named) return undefined;
    const others = namesakes.filter((known) => !isSameProvider(known, named));
    if (others.length === 0) return name;
    const fingerprint = fingerprintOf(named);
    return others.map(fingerprintOf).includes(fingerprint) ? undefined : `${plainName}@${fingerprint}`;
  }

  private assign(named: Named): string {
    return getOrAdd(this.names, named, () => {
      const name = plainNameOf(named);
      const count = (this.counts.get(name) ?? 0) + 1;
      this.counts.set(name, count);
      return count === 1 ? name : `${name}#${count}`;
    });
  }
}

function plainNameOf(named: Named): string {
  return typeof named === 'function'
    ? classNameOf(named)
    : `${named.host?.name ?? ''}/${tokenName(named.token)}`;
}

/** Nest lists a guard twice if it is also among its module's providers. */
function isSameProvider(a: Named, b: Named): boolean {
  if (a === b || typeof a === 'function' || typeof b === 'function') return a === b;
  return a.host !== undefined && a.host === b.host && a.token === b.token;
}

function fingerprintOf(named: Named): string {
  const { metatype, host } = typeof named === 'function' ? { metatype: named, host: undefined } : named;
  const importers = host ? importersOf(host).map(({ name }) => name) : [];
  return fingerprintOfProvider(metatype, importers);
}
