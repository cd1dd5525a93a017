import { AdviceUsageError, type Site } from '../../core.js';
import { fullNameOf } from '../../options/method-checks.js';
import { getOrAdd } from '../../reflect/objects.js';
import type { ExclusiveOptions, PreparedLock } from './exclusive-options.js';

/** The names of one app's locks. */
export class LockNames {
  /** By `Class#method`: each use of `@Exclusive`, with the number of its class among the classes of that name. */
  private readonly numbers = new Map<string, Map<Site, number>>();

  prepare(site: Site<ExclusiveOptions>): PreparedLock {
    const { name } = site.options;
    const fullName = fullNameOf(site);
    const uniqueName = name ?? this.uniqueNameOf(site, fullName);
    return {
      fullName,
      name: name ?? fullName,
      uniqueName,
      defaultKeys: [JSON.stringify([uniqueName])],
      isObservable: site.returns === 'observable',
    };
  }

  /** Numbers the classes that share a name. With a store it refuses them: another app may number them in another order. */
  private uniqueNameOf(site: Site, name: string): string {
    const bySite = getOrAdd(this.numbers, name, () => new Map());
    const ofSameClass = [...bySite].find(([other]) => other.class === site.class);
    const number = ofSameClass?.[1] ?? Math.max(0, ...bySite.values()) + 1;
    if (number > 1 && site.injected[0]) {
      throw new AdviceUsageError(
        `Two classes are called ${site.className}, so they would share one lock in the LockStore. Give each a "name".`,
      );
    }
    bySite.set(site, number);
    site.onRemove(() => {
      bySite.delete(site);
      if (bySite.size === 0) this.numbers.delete(name);
    });
    return number === 1 ? name : `${name}#${number}`;
  }
}
