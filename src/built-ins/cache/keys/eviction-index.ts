import { getOrAdd } from '../../../reflect/objects.js';
import type { Address } from './address.js';
import type { Eviction } from './eviction.js';
import { TAG_CACHE } from './tags.js';
import { groupsOfEntry, groupsOfEviction, type Group } from './tenants.js';

/** The ids of entries or flights, by cache, tenant and loose key or tag, so that an eviction needs no search. */
export class EvictionIndex {
  private readonly bySection = new Map<string, Map<string, Set<string>>>();

  add(address: Address): void {
    for (const [section, key] of sectionsAndKeysOf(address)) {
      const byKey = getOrAdd(this.bySection, section, () => new Map());
      getOrAdd(byKey, key, () => new Set()).add(address.id);
    }
  }

  delete(address: Address): void {
    for (const [section, key] of sectionsAndKeysOf(address)) {
      const byKey = this.bySection.get(section);
      const ids = byKey?.get(key);
      if (ids?.delete(address.id) && ids.size === 0) byKey!.delete(key);
      if (byKey?.size === 0) this.bySection.delete(section);
    }
  }

  /** An id comes once for each of its tags that the eviction has. */
  idsIn({ name, keys, tenant }: Eviction): string[] {
    return groupsOfEviction(tenant).flatMap((group) => {
      const byKey = this.bySection.get(sectionOf(name, group));
      return [...(keys ?? byKey?.keys() ?? [])].flatMap((key) => [...(byKey?.get(key) ?? [])]);
    });
  }
}

/** Stands for one group's entries in one cache. The length says where the name ends. */
function sectionOf(name: string, group: Group): string {
  return group === undefined ? `:${name}` : `${name.length}:${name}${group}`;
}

function sectionsAndKeysOf(address: Address): [section: string, key: string][] {
  const { name, tags, tenant } = address;
  const pairs: [string, string][] = [];
  for (const group of groupsOfEntry(tenant)) {
    if (name !== undefined) pairs.push([sectionOf(name, group), address.looseKey]);
    for (const tag of tags) pairs.push([sectionOf(TAG_CACHE, group), tag]);
  }
  return pairs;
}
