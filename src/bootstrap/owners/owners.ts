import { wrappersAlong } from '../../decorators/wrapper-registry.js';
import type { AppStatus } from '../../engine/ownership.js';
import { outdateAllChains } from '../../engine/outdating.js';
import { ownership } from '../../engine/wrapper.js';
import { refuseOtherCopy } from '../../reflect/library-copies.js';
import {
  classOf,
  getOrAdd,
  isClassSide,
  isOrInherits,
  isPrototype,
  parentOf,
  type Class,
} from '../../reflect/objects.js';
import { lastToAttach, type Attachments } from '../declared/attachments.js';
import type { ModuleLoads } from '../modules/app-modules.js';
import {
  isRequestScoped,
  singletonOf,
  type ContextId,
  type NestModule,
  type Provider,
} from '../../nest/internals.js';
import type { Plans } from '../declared/plans.js';
import { AppOwner } from './app-owner.js';
import type { ChainBuilder } from '../declared/declarations.js';
import { markIdentity } from '../../reflect/identity.js';

/** A prototype, or a class for its static methods, with one of its owners. */
export interface Owned {
  readonly subject: object;
  readonly owner: AppOwner;
}

/** A claim lasts until each of the `count` callbacks and modules that made it has released it. */
interface ClassClaim {
  readonly owner: AppOwner;
  count: number;
}

/** Each app's owner for single objects that have its callbacks and that no provider gives. */
const fallbackOwners = new WeakMap<Attachments, AppOwner>();

/** The classes that an app knows, and the owners that it has for each. */
export class Owners {
  /** By prototype, and by class for static methods. */
  private readonly bySubject = new Map<object, AppOwner[]>();
  /** The owners of factories whose token is a class, each with that class's prototype. */
  private readonly factories = new Map<AppOwner, object>();
  private readonly claims = new Map<object, ClassClaim>();
  /** The prototypes of classes that were met at run time. Weak, since an app may make such classes as it runs. */
  private readonly created = new Set<WeakRef<object>>();
  private readonly createdIn = new WeakMap<object, NestModule>();

  constructor(
    private readonly app: AppStatus,
    private readonly builder: ChainBuilder,
    private readonly plans: Plans,
    private readonly attachments: Attachments,
    private readonly loads: ModuleLoads,
    private readonly coreModule: NestModule,
  ) {
    fallbackOwners.set(attachments, this.create(coreModule));
  }

  /** Whether the app has claimed a class, which it has to release if its bootstrap fails. */
  get hasClaims(): boolean {
    return this.claims.size > 0;
  }

  create(module: NestModule, provider?: Provider, contextId?: ContextId): AppOwner {
    return new AppOwner(this.app, this.builder, module, provider, contextId);
  }

  /** Each prototype, and each class with advised static methods, with each of its owners that passes the test. */
  where(test: (owner: AppOwner, subject: object) => boolean): Owned[] {
    const found: Owned[] = [];
    this.bySubject.forEach((owners, subject) => {
      for (const owner of owners) if (test(owner, subject)) found.push({ subject, owner });
    });
    return found;
  }

  subjects(): object[] {
    return [...this.bySubject.keys()];
  }

  readonly prototypes = (): object[] => this.subjects().filter((subject) => typeof subject !== 'function');

  /** This app's owner of a prototype, a class or an object. */
  of(subject: object): AppOwner | undefined {
    const owner = this.bySubject.get(subject)?.[0] ?? ownership.ownerOf(subject);
    return owner?.app === this.app ? (owner as AppOwner) : undefined;
  }

  /** Records that the owner has instances of this class, and installs the wrappers that they need. */
  addClass(owner: AppOwner, prototype: object): void {
    const type = classOf(prototype);
    refuseOtherCopy(type);
    const known = this.bySubject.get(prototype);
    if (known?.includes(owner)) return;
    this.list(prototype, owner, known);
    this.prepareClass(prototype, owner);
    this.claimStaticMethods(type, owner.module);
  }

  /** Records that `other` provides the same object as `owner`, so that a pointcut on either's module matches it. */
  share(owner: AppOwner, other: AppOwner, prototype: object): void {
    const sharedWith = (owner.sharedWith ??= new Set());
    const replan = (): void => {
      this.prepareClass(prototype, owner);
      outdateAllChains();
    };
    for (const earlier of sharedWith) if (replaces(other, earlier)) sharedWith.delete(earlier);
    sharedWith.add(other);
    this.loads.gatherFaults(other.module, replan);
    this.loads.ifLoadFails(other.module, () => {
      sharedWith.delete(other);
      replan();
    });
  }

  addFactory(owner: AppOwner, prototypeOfToken: object): void {
    this.factories.set(owner, prototypeOfToken);
    this.loads.ifLoadFails(owner.module, () => this.factories.delete(owner));
  }

  /**
   * The class that each request-scoped factory is expected to make: its token. Its advice is checked before a request.
   */
  *expectedOfFactories(): Iterable<Owned> {
    for (const [owner, prototype] of this.factories) {
      if (!isRequestScoped(owner.provider!)) this.factories.delete(owner);
      else {
        this.prepareClass(prototype, owner);
        yield { subject: prototype, owner };
      }
    }
  }

  /** Installs the wrappers that pointcuts and mixin callbacks need on a class, without listing it as the app's. */
  prepareClass(prototype: object, owner: AppOwner): void {
    // Dependencies that were worked out before the class had its wrappers lack the advice of pointcuts.
    owner.lastDependencies = undefined;
    this.plans.installWrappers(prototype, owner);
    this.attachments.extendTo(prototype);
  }

  /** Installs the wrappers of every known class again, after the pointcuts have changed. */
  installAllWrappers(): void {
    for (const { subject, owner } of this.where((_, one) => typeof one !== 'function')) {
      this.plans.installWrappers(subject, owner);
    }
    for (const { subject, owner } of this.createdClasses()) this.plans.installWrappers(subject, owner);
  }

  /** Notes a class that is met at run time, as by `ModuleRef.create`, so that a later pointcut reaches its objects. */
  addCreatedClass(prototype: object, owner: AppOwner): void {
    this.prepareClass(prototype, owner);
    if (this.createdIn.has(prototype)) return;
    this.createdIn.set(prototype, owner.module);
    this.created.add(new WeakRef(prototype));
  }

  *createdClasses(): Iterable<Owned> {
    for (const reference of this.created) {
      const subject = reference.deref();
      if (subject) yield { subject, owner: this.create(this.createdIn.get(subject)!) };
      else this.created.delete(reference);
    }
  }

  /** Lets a singleton that a new pointcut matches be recognised behind a Proxy, as `Adopter` does for a new object. */
  markSingletons(): void {
    for (const { subject, owner } of this.where(({ isLasting, provider }) => isLasting && !!provider)) {
      const instance = singletonOf(owner.provider!);
      if (isOrInherits(instance, subject) && this.plans.of(subject, owner).size > 0) {
        markIdentity(instance as object);
      }
    }
  }

  /** Outdated chains are otherwise kept until their method is called again, and with them a removed use's options. */
  dropChains(): void {
    for (const owners of this.bySubject.values()) for (const owner of owners) owner.dropChains();
    for (const owner of this.factories.keys()) owner.dropChains();
  }

  /** Makes the app own the target of a callback, until the function that it returns is called. */
  claimTarget(holder: object): () => void {
    this.addSubclassOf(holder);
    if (isClassSide(holder)) return this.claimClass(holder, this.coreModule);
    const update = (): void => {
      const attachedBy = lastToAttach(holder);
      ownership.setFallback(holder, attachedBy && fallbackOwners.get(attachedBy));
    };
    update();
    return update;
  }

  /**
   * Makes the app own a class's static methods or, given a prototype, the objects that are made from it with `new`.
   * @returns a function that releases the claim
   */
  claimClass(subject: object, module: NestModule): () => void {
    const claim = getOrAdd(this.claims, subject, () => ({ owner: this.create(module), count: 0 }));
    const { owner } = claim;
    const isFirst = claim.count++ === 0;
    if (typeof subject !== 'function') {
      // Objects of a lazy module's `classes` may be at work already, and must not meet advice that is not ready.
      this.loads.onceLoaded(module, () => ownership.claimClass(subject, owner));
      if (isFirst) this.addClass(owner, subject);
      else this.claimStaticMethods(classOf(subject), module);
    } else if (isFirst) {
      owner.isLasting = true;
      ownership.claimClass(subject, owner);
      this.list(subject, owner, this.bySubject.get(subject));
    }
    return () => {
      if (--claim.count > 0) return;
      this.claims.delete(subject);
      ownership.withdraw(subject, owner);
      this.unlist(subject, owner);
    };
  }

  /** Releases the claimed classes, for other apps to own. The objects that this app made stay its own. */
  close(): void {
    for (const [subject, { owner }] of this.claims) ownership.withdraw(subject, owner);
  }

  reopen(): void {
    for (const [subject, { owner }] of this.claims) ownership.claimClass(subject, owner);
  }

  /**
   * The target of a callback may be of an unlisted subclass of a listed class. Its overrides need their wrappers, or the
   * callback would run outside the class-wide advice.
   */
  private addSubclassOf(target: object): void {
    const prototype = isClassSide(target) ? target : parentOf(target);
    if (!prototype || !isPrototype(prototype) || this.bySubject.has(prototype)) return;
    const owner = ownership.directOwnerOf(target) ? undefined : this.of(prototype);
    if (owner) this.addCreatedClass(prototype, owner);
  }

  /** Each module makes its own claim, because the load of another may fail. */
  private claimStaticMethods(type: Class, module: NestModule): void {
    for (const { location } of wrappersAlong(type)) {
      for (const subject of [type, location.holder]) {
        this.loads.ifLoadFails(module, this.claimClass(subject, module));
      }
    }
  }

  private list(subject: object, owner: AppOwner, owners: AppOwner[] | undefined): void {
    const index = owners?.findIndex((earlier) => replaces(owner, earlier)) ?? -1;
    if (owners) owners[index < 0 ? owners.length : index] = owner;
    else this.bySubject.set(subject, [owner]);
    if (owner.provider) this.loads.ifLoadFails(owner.module, () => this.unlist(subject, owner));
  }

  private unlist(subject: object, owner: AppOwner): void {
    const others = this.bySubject.get(subject)?.filter((other) => other !== owner) ?? [];
    if (others.length > 0) this.bySubject.set(subject, others);
    else this.bySubject.delete(subject);
  }
}

/** Nest 10 recreates providers on each lazy load. The new provider's owner then replaces the old one's. */
function replaces(owner: AppOwner, earlier: AppOwner): boolean {
  return owner.module === earlier.module && owner.provider?.token === earlier.provider?.token;
}
