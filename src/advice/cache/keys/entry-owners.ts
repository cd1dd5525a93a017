import { randomUUID } from 'node:crypto';
import type { Call, Site } from '../../../core.js';
import { getOrAdd, type Class } from '../../../support/objects.js';
import type { EntryOwner } from './address.js';

/** Says whose entries a call's are. */
export class EntryOwners {
  private readonly uses = new WeakMap<Class, Map<string, number>>();
  private made = 0;

  /** For `prepare`. An override and the method that it calls through `super` have one name, so uses are numbered. */
  at({ class: type, methodName, scope }: Site, hasKey: boolean): (call: Call) => EntryOwner {
    const uses = getOrAdd(this.uses, type, () => new Map());
    const ordinal = uses.get(methodName) ?? 0;
    uses.set(methodName, ordinal + 1);
    const ownerNamed = (provider: string): EntryOwner => ({
      name: `${provider}#${methodName}#${ordinal}`,
      prefix: `${++this.made}:`,
    });
    // Instances of one transient provider or entity differ in state that the arguments do not show.
    if (!hasKey && scope !== 'singleton') {
      const byInstance = new WeakMap<object, EntryOwner>();
      return ({ target }) => getOrAdd(byInstance, target, () => ownerNamed(randomUUID()));
    }
    const byProvider = new Map<string, EntryOwner>();
    return ({ providerName }) =>
      byProvider.get(providerName) ?? getOrAdd(byProvider, providerName, () => ownerNamed(providerName));
  }
}
