import type { Site } from '../../core.js';
import { suggestNearest } from '../../options/nearest-name.js';
import { isNative } from '../../reflect/guesses/about-functions.js';
import { getOrAdd, prototypeOf } from '../../reflect/objects.js';
import { fullNameOf } from '../../options/method-checks.js';
import { TAG_CACHE } from './keys/tags.js';

/** What an argument is, as far as its declared type shows. */
type ArgumentKind = 'id' | 'object' | 'list' | 'unknown';

/** What a method's declaration says of the values that its key is made of. */
interface Signature {
  readonly fullName: string;
  /** One for each parameter before a rest parameter. */
  readonly kinds: readonly ArgumentKind[];
  /** How many values there are at least, and at most. */
  readonly min: number;
  readonly max: number;
}

type KeyedBy = 'arguments' | 'own key' | 'app-wide key';

interface CachedSignature extends Signature {
  readonly keyedBy: KeyedBy;
}

/** The app's cached methods and evictions, compared to find the evictions that can never match an entry. */
export class Declarations {
  private readonly cached = new Map<string, Set<CachedSignature>>();
  private readonly evictions = new Set<{ name: string; signature: Signature; isByArguments: boolean }>();

  addCached(site: Site, name: string, keyedBy: KeyedBy): void {
    const hasKey = keyedBy !== 'arguments';
    // A key may be one value, or a list that stands for several.
    const signature = { ...signatureOf(site), keyedBy, ...(hasKey && { kinds: [], min: 1, max: Infinity }) };
    const signatures = getOrAdd(this.cached, name, () => new Set()).add(signature);
    site.onRemove(() => {
      signatures.delete(signature);
      if (signatures.size === 0) this.cached.delete(name);
    });
  }

  addEviction(site: Site, name: string, isByArguments: boolean): void {
    const eviction = { name, signature: signatureOf(site), isByArguments };
    this.evictions.add(eviction);
    site.onRemove(() => this.evictions.delete(eviction));
  }

  /** The most arguments that a cached method of this name declares. Unbounded if only other apps have such methods. */
  maxArgumentsOf(name: string): number {
    const signatures = this.cached.get(name);
    if (!signatures) return Infinity;
    return Math.max(1, ...Array.from(signatures, ({ max }) => max));
  }

  takeWarnings(): string[] {
    const warnings = [...this.evictions].flatMap(({ name, signature, isByArguments }) => {
      const start = `CacheEvict on ${signature.fullName} evicts from "${name}"`;
      const cached = [...(this.cached.get(name) ?? [])];
      if (cached.length === 0 && name === TAG_CACHE) {
        return `CacheEvict on ${signature.fullName} evicts by tags, but no Cacheable in the app has "tags".`;
      }
      if (cached.length === 0) {
        const names = [...this.cached.keys()].filter((known) => known !== TAG_CACHE);
        const nearest = suggestNearest(name, names) || ' Give that name to a Cacheable.';
        return `${start}, but no Cacheable in the app has that name.${nearest}`;
      }
      if (!isByArguments) return [];
      const byAppWideKey = cached.find(({ keyedBy }) => keyedBy === 'app-wide key');
      if (byAppWideKey) {
        return (
          `${start} by its arguments, but ${byAppWideKey.fullName} is cached by the app-wide "key". If that adds anything ` +
          'to the arguments, the eviction matches nothing. To keep tenants apart, give CacheAdviceModule a "tenant" in ' +
          'place of that "key". Otherwise give the eviction the same "key".'
        );
      }
      if (cached.some((method) => mayMatch(signature, method))) return [];
      const methods = cached.map(({ fullName }) => fullName).join(' or ');
      return (
        `${start} by its arguments, which can never match those of ${methods}: each parameter there, optional or ` +
        'not, needs an equal argument. Give it a "key", or all: true.'
      );
    });
    this.evictions.clear();
    return [...new Set(warnings)];
  }
}

/** Whether the leading arguments of the evicting method can be all the arguments of the cached method. */
function mayMatch(evicting: Signature, cached: Signature): boolean {
  if (cached.max === 0) return evicting.min === 0;
  // A list matches its items passed as arguments.
  if (evicting.kinds[0] === 'list' || (cached.kinds[0] === 'list' && cached.min === 1)) {
    return evicting.max > 0;
  }
  const clashes = (kind: ArgumentKind, index: number): boolean => {
    const pair = [kind, evicting.kinds[index]];
    return pair.includes('id') && pair.includes('object');
  };
  return evicting.max >= cached.min && !cached.kinds.slice(0, cached.min).some(clashes);
}

function signatureOf(site: Site): Signature {
  const { parameterNames, class: type, methodName, handler } = site;
  const named = parameterNames.filter((name) => !name.startsWith('...'));
  const types = Reflect.getMetadata('design:paramtypes', prototypeOf(type), methodName) as
    unknown[] | undefined;
  return {
    fullName: fullNameOf(site),
    kinds: named.map((_, index) => kindOfType(types?.[index])),
    // A function's length stops at its first default value. The first parameter is what callers nearly always pass.
    min: Math.min(named.length, Math.max(1, handler.length)),
    max: named.length < parameterNames.length ? Infinity : named.length,
  };
}

function kindOfType(type: unknown): ArgumentKind {
  if (type === String || type === Number || type === BigInt) return 'id';
  if (type === Array) return 'list';
  // An id of a class of its own, such as an ObjectId, has a `toString`, and matches its text.
  const isData =
    typeof type === 'function' && !isNative(type) && !Object.hasOwn(type.prototype as object, 'toString');
  return isData ? 'object' : 'unknown';
}
