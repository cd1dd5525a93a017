import type { Site } from '../../core.js';
import { suggestNearest } from '../../options/nearest-name.js';
import { getOrAdd, isNative, prototypeOf } from '../../reflect/objects.js';
import { fullNameOf } from '../../engine/method-checks.js';

/** What a method's first argument is, as far as its declaration shows. With `any`, there may also be none. */
type FirstArgument = 'none' | 'id' | 'object' | 'unknown' | 'any';

/** The app's cached methods and evictions, compared to find those that can never meet. */
export class Declarations {
  private readonly cached = new Map<string, { place: string; first: FirstArgument }[]>();
  private readonly evictions: { place: string; name: string; first: FirstArgument | undefined }[] = [];

  addCached(site: Site, name: string | undefined, hasKey: boolean): void {
    if (name === undefined) return;
    getOrAdd(this.cached, name, () => []).push({
      place: fullNameOf(site),
      first: hasKey ? 'unknown' : firstArgumentOf(site),
    });
  }

  addEviction(site: Site, name: string, isByArguments: boolean): void {
    this.evictions.push({
      place: fullNameOf(site),
      name,
      first: isByArguments ? firstArgumentOf(site) : undefined,
    });
  }

  takeWarnings(): string[] {
    const warnings = this.evictions.splice(0).flatMap(({ place, name, first }) => {
      const cached = this.cached.get(name);
      if (!cached) {
        const nearest = suggestNearest(name, [...this.cached.keys()]) || ' Give that name to a Cacheable.';
        return `CacheEvict on ${place} evicts from "${name}", but no Cacheable in the app has that name.${nearest}`;
      }
      if (!first || cached.some((method) => mayMatch(first, method.first))) return [];
      return (
        `CacheEvict on ${place} evicts from "${name}" by its arguments, which can never match those of ` +
        `${cached.map((method) => method.place).join(' or ')}. Give it a "key", or all: true.`
      );
    });
    return [...new Set(warnings)];
  }
}

function mayMatch(a: FirstArgument, b: FirstArgument): boolean {
  return (
    a === b ||
    a === 'any' ||
    b === 'any' ||
    (a !== 'none' && b !== 'none' && (a === 'unknown' || b === 'unknown'))
  );
}

function firstArgumentOf({ parameterNames, class: type, methodName }: Site): FirstArgument {
  if (parameterNames.length === 0) return 'none';
  if (parameterNames[0]!.startsWith('...')) return 'any';
  const types = Reflect.getMetadata('design:paramtypes', prototypeOf(type), methodName) as
    unknown[] | undefined;
  const first = types?.[0];
  if (first === String || first === Number || first === BigInt) return 'id';
  // An id of a class of its own has a text, and goes with that.
  const isData =
    typeof first === 'function' && !isNative(first) && !Object.hasOwn(first.prototype as object, 'toString');
  return isData ? 'object' : 'unknown';
}
