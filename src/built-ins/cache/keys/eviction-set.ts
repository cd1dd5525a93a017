import { getOrAdd } from '../../../reflect/objects.js';
import type { Eviction } from './eviction.js';

/**
 * Evictions that wait, each key once. One cache has at most `maxKeys`, over all its tenants. Beyond that, wider evictions
 * take their place: of all entries of the tenant with the most keys, and at last of the whole cache.
 */
export class EvictionSet {
  private readonly byName = new Map<string, WaitingKeys>();

  constructor(private readonly maxKeys: number) {}

  add({ name, keys, tenant }: Eviction): void {
    const waiting = getOrAdd(this.byName, name, () => new WaitingKeys());
    waiting.add(tenant, keys);
    while (waiting.size > this.maxKeys) waiting.add(waiting.tenantToWiden(), undefined);
  }

  /** One eviction for each cache and tenant. */
  list(): Eviction[] {
    return [...this.byName].flatMap(([name, { byTenant }]) =>
      Array.from(byTenant, ([tenant, keys]) => ({ name, tenant, keys: keys && [...keys] })),
    );
  }
}

/** The keys of one cache. As in an `Eviction`, `undefined` stands for all tenants, or for all keys. */
class WaitingKeys {
  readonly byTenant = new Map<string | undefined, Set<string> | undefined>();
  /** How many keys there are. All keys of a tenant count as one. */
  size = 0;

  add(tenant: string | undefined, keys: readonly string[] | undefined): void {
    if (this.hasAllKeysOf(undefined) || this.hasAllKeysOf(tenant)) return;
    if (tenant === undefined && !keys) {
      this.byTenant.clear();
      this.size = 0;
    }
    const known = this.byTenant.get(tenant) ?? new Set<string>();
    this.size -= known.size;
    for (const key of keys ?? []) known.add(key);
    this.size += keys ? known.size : 1;
    this.byTenant.set(tenant, keys && known);
  }

  /** The tenant with the most keys. If none has several, only an eviction for all tenants saves room. */
  tenantToWiden(): string | undefined {
    let widest: { tenant?: string; size: number } = { size: 1 };
    for (const [tenant, keys] of this.byTenant) {
      if (keys && keys.size > widest.size) widest = { tenant, size: keys.size };
    }
    return widest.tenant;
  }

  private hasAllKeysOf(tenant: string | undefined): boolean {
    return this.byTenant.has(tenant) && this.byTenant.get(tenant) === undefined;
  }
}
