import { randomUUID } from 'node:crypto';
import type { Call, Site } from '../../../core.js';
import { isDerived } from '../../../reflect/identity.js';
import { getOrAdd, type Class } from '../../../reflect/objects.js';
import type { EntryOwner } from './address.js';

/** Finds the owner of a call's entries: one for each cached method of each provider. */
export class EntryOwners {
  private readonly uses = new WeakMap<Class, Map<string, number>>();
  private made = 0;

  /** For `prepare`. An override and the method that it calls through `super` have one name, so uses are numbered. */
  at({ class: type, methodName, scope }: Site, hasKey: boolean): (call: Call) => EntryOwner {
    const uses = getOrAdd(this.uses, type, () => new Map());
    const ordinal = uses.get(methodName) ?? 0;
    uses.set(methodName, ordinal + 1);
    const ownerNamed = (provider: string): EntryOwner => ({
      provider,
      method: `${methodName}#${ordinal}`,
      idPrefix: `${++this.made}:`,
    });
    const byProvider = new Map<string, EntryOwner>();
    const ofProvider = ({ providerName }: Call): EntryOwner =>
      byProvider.get(providerName) ?? getOrAdd(byProvider, providerName, () => ownerNamed(providerName));
    if (hasKey) return ofProvider;
    // Instances of one transient provider or entity differ in state that the arguments do not show. An object that is
    // derived from a singleton, as by Prisma's `$extends`, may differ from it too.
    const byInstance = new WeakMap<object, EntryOwner>();
    const choose = (call: Call): EntryOwner =>
      scope === 'singleton' && !isDerived(call.target) ? ofProvider(call) : ownerNamed(randomUUID());
    return (call) => byInstance.get(call.target) ?? getOrAdd(byInstance, call.target, () => choose(call));
  }
}
