import { getOrAdd } from '../../../reflect/objects.js';
import type { Address, Eviction } from './address.js';

/** The ids of entries or reads by their cache and loose key, so that an eviction searches nothing. */
export class EvictionIndex {
  private readonly byName = new Map<string, Map<string, Set<string>>>();

  add({ name, looseKey, id }: Address): void {
    if (name === undefined) return;
    const byKey = getOrAdd(this.byName, name, () => new Map());
    getOrAdd(byKey, looseKey, () => new Set()).add(id);
  }

  delete({ name, looseKey, id }: Address): void {
    const byKey = name === undefined ? undefined : this.byName.get(name);
    const ids = byKey?.get(looseKey);
    if (ids?.delete(id) && ids.size === 0) byKey!.delete(looseKey);
  }

  idsIn({ name, keys }: Eviction): string[] {
    const byKey = this.byName.get(name);
    return [...(keys ?? byKey?.keys() ?? [])].flatMap((key) => [...(byKey?.get(key) ?? [])]);
  }
}
