import { randomUUID } from 'node:crypto';
import type { Call, Site } from '../../../core.js';
import { isDerived } from '../../../reflect/identity.js';
import { getOrAdd, type Class } from '../../../reflect/objects.js';
import type { Partition } from './address.js';
import { IdTree } from './id-tree.js';

/**
 * Finds the partition of a call: one for each cached method of each provider, or of each object that has its own state.
 */
export class Partitions {
  private readonly uses = new WeakMap<Class, Map<string, number>>();
  private count = 0;

  /** For `prepare`. An override and the method that it calls through `super` have one name, so uses are numbered. */
  at({ class: type, methodName, scope, onRemove }: Site, hasKey: boolean): (call: Call) => Partition {
    const uses = getOrAdd(this.uses, type, () => new Map());
    const ordinal = uses.get(methodName) ?? 0;
    uses.set(methodName, ordinal + 1);
    const newPartition = (provider: string): Partition => ({
      provider,
      method: `${methodName}#${ordinal}`,
      idPrefix: `${++this.count}:`,
      ids: new IdTree(),
    });
    const byProvider = new Map<string, Partition>();
    // A second try at a lazy load gets the number that other processes have. A number with entries is not given again.
    onRemove(() => {
      if (byProvider.size === 0 && uses.get(methodName) === ordinal + 1) uses.set(methodName, ordinal);
    });
    const ofProvider = ({ providerName }: Call): Partition =>
      byProvider.get(providerName) ?? getOrAdd(byProvider, providerName, () => newPartition(providerName));
    if (hasKey) return ofProvider;
    // Instances of one transient provider or entity differ in state that the arguments do not show. An object that is
    // derived from a singleton, as by Prisma's `$extends`, may differ from it too.
    const byInstance = new WeakMap<object, Partition>();
    const choose = (call: Call): Partition =>
      scope === 'singleton' && !isDerived(call.target) ? ofProvider(call) : newPartition(randomUUID());
    return (call) => byInstance.get(call.target) ?? getOrAdd(byInstance, call.target, () => choose(call));
  }
}
