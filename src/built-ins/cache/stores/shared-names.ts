import { randomUUID } from 'node:crypto';
import { warnOnce } from '../../../logging/say-once.js';
import { getOrAdd } from '../../../reflect/objects.js';
import type { Partition } from '../keys/address.js';

/** Names partitions for a store that other processes and later deployments read too. */
export class SharedNames {
  private readonly names = new WeakMap<Partition, string>();

  /** @param stableNameOf gives nothing for a provider that only the order of imports tells from another */
  constructor(private readonly stableNameOf: (providerName: string) => string | undefined) {}

  of(partition: Partition): string {
    return getOrAdd(
      this.names,
      partition,
      () => `${this.providerPart(partition.provider)}#${partition.method}`,
    );
  }

  private providerPart(providerName: string): string {
    const stable = this.stableNameOf(providerName);
    if (stable !== undefined) return stable;
    warnOnce(
      this,
      `Several providers are called ${providerName.replace(/#\d+$/, '')}, and only their order tells them apart. So their ` +
        'cached results are not shared with other processes, though evictions still reach them. Give each a token of its ' +
        'own, such as { provide: `shop-${region}`, useClass: Shop }, and keep the old token with useExisting.',
      'Cacheable',
    );
    return randomUUID();
  }
}
