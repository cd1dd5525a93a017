import { getOrAdd } from '../../../reflect/objects.js';
import type { Address } from './address.js';
import type { Eviction } from './eviction.js';
import { TAG_CACHE } from './tags.js';

/** The ids of entries or flights, by cache and loose key and by tag, so that an eviction needs no search. */
export class EvictionIndex {
  private readonly byName = new Map<string, Map<string, Set<string>>>();

  add(address: Address): void {
    for (const [name, key] of namesAndKeysOf(address)) {
      const byKey = getOrAdd(this.byName, name, () => new Map());
      getOrAdd(byKey, key, () => new Set()).add(address.id);
    }
  }

  delete(address: Address): void {
    for (const [name, key] of namesAndKeysOf(address)) {
      const byKey = this.byName.get(name);
      const ids = byKey?.get(key);
      if (ids?.delete(address.id) && ids.size === 0) byKey!.delete(key);
    }
  }

  /** An id comes once for each of its tags that the eviction has. */
  idsIn({ name, keys }: Eviction): string[] {
    const byKey = this.byName.get(name);
    return [...(keys ?? byKey?.keys() ?? [])].flatMap((key) => [...(byKey?.get(key) ?? [])]);
  }
}

function namesAndKeysOf(address: Address): [name: string, key: string][] {
  const ofTags = address.tags.map((tag): [string, string] => [TAG_CACHE, tag]);
  return address.name === undefined ? ofTags : [[address.name, address.looseKey], ...ofTags];
}
