import type { Eviction } from './eviction.js';

/** Evictions that wait, each key once. Beyond `maxKeys` of one cache, it keeps one eviction of that whole cache. */
export class EvictionSet {
  /** `undefined` stands for all keys. */
  private readonly keysByName = new Map<string, Set<string> | undefined>();

  constructor(private readonly maxKeys: number) {}

  add({ name, keys }: Eviction): void {
    const known = this.keysByName.has(name) ? this.keysByName.get(name) : new Set<string>();
    if (!known) return;
    for (const key of keys ?? []) known.add(key);
    this.keysByName.set(name, keys && known.size <= this.maxKeys ? known : undefined);
  }

  /** One eviction for each cache. */
  list(): Eviction[] {
    return Array.from(this.keysByName, ([name, keys]) => (keys ? { name, keys: [...keys] } : { name }));
  }
}
