import { isOutOfReach, isRequestScoped } from '../../nest/internals.js';
import { getOrAdd } from '../../reflect/objects.js';
import type { ModuleState } from '../modules/module-state.js';
import type { AppOwner, KnownClass, ProviderOwner } from './app-owner.js';

interface ModuleClasses {
  /** The classes that the module's providers give, and those that it has claimed. */
  known: KnownClass[];
  /** For each factory whose token is a class: that class, which the factory is expected to give. */
  expected: KnownClass<ProviderOwner>[];
}

/** Lists the classes that one app knows, by class and by module. Those of a disposed module are passed over. */
export class KnownClasses {
  /** By prototype, and by class for static methods. */
  private readonly bySubject = new Map<object, KnownClass[]>();
  private readonly byModule = new WeakMap<ModuleState, ModuleClasses>();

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

  hasProviderOf(subject: object): boolean {
    return this.bySubject.get(subject)?.some((known) => known.owner.provider && isPresent(known)) ?? false;
  }

  knownIn(module: ModuleState): readonly KnownClass[] {
    return this.of(module).known;
  }

  /** What the module's request-scoped factories are expected to give. The products of its other factories are known by now. */
  expectedIn(module: ModuleState): readonly KnownClass[] {
    const classes = this.of(module);
    // In degraded mode the library is never told what some factories give. Those are out of its reach.
    const isPending = ({ owner: { provider } }: KnownClass<ProviderOwner>): boolean =>
      isRequestScoped(provider) || isOutOfReach(provider);
    return (classes.expected = classes.expected.filter(isPending));
  }

  /** @returns false if the class is known with this owner already */
  add(owner: AppOwner, subject: object): boolean {
    const earlier = this.bySubject.get(subject);
    if (earlier?.some((known) => known.owner === owner)) return false;
    const known = { owner, subject };
    const replaced = earlier?.find((one) => replaces(owner, one.owner));
    this.bySubject.set(subject, earlier ? [...earlier.filter(isPresent), known] : [known]);
    this.of(owner.module).known.push(known);
    if (replaced) this.remove(replaced.owner, subject);
    return true;
  }

  /** For a class that several loading modules claim: whichever load ends first has to check it. */
  alsoKnownIn(module: ModuleState, known: KnownClass): void {
    this.of(module).known.push(known);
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
    classes.known = classes.known.filter(isOther);
  }

  private of(module: ModuleState): ModuleClasses {
    return getOrAdd(this.byModule, module, () => ({ known: [], expected: [] }));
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
