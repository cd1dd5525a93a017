import { isOutOfReach, isRequestScoped } from '../../nest/internals.js';
import { getOrAdd } from '../../reflect/objects.js';
import type { ModuleAdvice } from '../modules/module-advice.js';
import type { AppOwner, KnownClass, ProviderOwner } from './app-owner.js';

interface ModuleClasses {
  /** The classes that the module's providers give, and those that it was the first to claim. */
  listed: KnownClass[];
  /** For each factory whose token is a class: that class, which the factory is expected to give. */
  expected: KnownClass<ProviderOwner>[];
}

/** Lists the classes that one app knows, by class and by module. Those of a disposed module are passed over. */
export class KnownClasses {
  /** By prototype, and by class for static methods. */
  private readonly bySubject = new Map<object, KnownClass[]>();
  private readonly byModule = new WeakMap<ModuleAdvice, ModuleClasses>();

  /** Each class, once for each of its owners that passes the test. */
  all(test?: (owner: AppOwner) => boolean): KnownClass[] {
    const found: KnownClass[] = [];
    for (const classes of this.bySubject.values()) {
      for (const known of classes) if (isPresent(known) && (test?.(known.owner) ?? true)) found.push(known);
    }
    return found;
  }

  subjects(): object[] {
    return [...this.bySubject.keys()].filter((subject) => this.firstOwnerOf(subject));
  }

  readonly prototypes = (): object[] => this.subjects().filter((subject) => typeof subject !== 'function');

  firstOwnerOf(subject: object): AppOwner | undefined {
    return this.bySubject.get(subject)?.find(isPresent)?.owner;
  }

  listedIn(module: ModuleAdvice): readonly KnownClass[] {
    return this.of(module).listed;
  }

  /** What the module's request-scoped factories are expected to give. The products of its other factories are known by now. */
  expectedIn(module: ModuleAdvice): readonly KnownClass[] {
    const classes = this.of(module);
    const isPending = ({ owner: { provider } }: KnownClass<ProviderOwner>): boolean =>
      isRequestScoped(provider) || isOutOfReach(provider);
    return (classes.expected = classes.expected.filter(isPending));
  }

  /** @returns false if the class is listed with this owner already */
  add(owner: AppOwner, subject: object): boolean {
    const earlier = this.bySubject.get(subject);
    if (earlier?.some((known) => known.owner === owner)) return false;
    const known = { owner, subject };
    const replaced = earlier?.find((one) => replaces(owner, one.owner));
    this.bySubject.set(subject, earlier ? [...earlier.filter(isPresent), known] : [known]);
    this.of(owner.module).listed.push(known);
    if (replaced) this.remove(replaced.owner, subject);
    return true;
  }

  expect(owner: ProviderOwner, subject: object): void {
    this.of(owner.module).expected.push({ owner, subject });
  }

  remove(owner: AppOwner, subject: object): void {
    const isOther = (known: KnownClass): boolean => known.owner !== owner || known.subject !== subject;
    const others = this.bySubject.get(subject)?.filter(isOther) ?? [];
    if (others.length > 0) this.bySubject.set(subject, others);
    else this.bySubject.delete(subject);
    const classes = this.of(owner.module);
    classes.listed = classes.listed.filter(isOther);
  }

  private of(module: ModuleAdvice): ModuleClasses {
    return getOrAdd(this.byModule, module, () => ({ listed: [], expected: [] }));
  }
}

/** Nest 10 recreates providers on each lazy load. The new provider's owner then replaces the old one's. */
export function replaces(owner: AppOwner, earlier: AppOwner): boolean {
  return owner.module === earlier.module && owner.provider?.token === earlier.provider?.token;
}

/** A claimed class stays for as long as any module claims it, even if the one that was first has gone. */
function isPresent({ owner }: KnownClass): boolean {
  return !owner.provider || !owner.module.isDisposed;
}
