import { wrappersAlong } from '../../decorators/wrapper-registry.js';
import { outdateAllChains } from '../../engine/outdating.js';
import { resolveAdvice } from '../../engine/use.js';
import { ownership } from '../../engine/wrapper.js';
import { everythingIn, singletonOf, type ContextId, type Provider } from '../../nest/internals.js';
import { markIdentity } from '../../reflect/identity.js';
import { refuseOtherCopy } from '../../reflect/library-copies.js';
import { classOf, getOrAdd, isOrInherits, lineageOf, type Class } from '../../reflect/objects.js';
import type { Declarations } from '../declared/declarations.js';
import type { AppModules } from '../modules/app-modules.js';
import type { ModuleState } from '../modules/module-state.js';
import {
  ObjectOwner,
  type AdviceFinder,
  type AppOwner,
  type KnownClass,
  type OwningApp,
  type ProviderOwner,
} from './app-owner.js';
import { KnownClasses, replaces } from './known-classes.js';
import { ProviderNames } from './provider-names.js';

/** A claim on a class lasts until each of the `count` callbacks and modules that made it has released it. */
interface ClassClaim {
  readonly owner: AppOwner;
  count: number;
  /** Whether a `classes` option lists it. Otherwise it is claimed only because it has callbacks. */
  isListed: boolean;
}

/** Gives the classes of one app their owners. A class gets the wrappers that it needs when it becomes known. */
export class Owners implements OwningApp {
  readonly classes = new KnownClasses();
  readonly names: ProviderNames;
  private readonly claims = new Map<object, ClassClaim>();
  /** The prototypes of classes that were met at run time. Weak, since an app may make such classes as it runs. */
  private readonly created = new Set<WeakRef<object>>();
  private readonly createdIn = new WeakMap<object, ModuleState>();

  constructor(
    private readonly modules: AppModules,
    private readonly declared: Declarations,
    readonly found: AdviceFinder,
  ) {
    this.names = new ProviderNames(() => [
      ...modules.all.flatMap(({ nestModule }) => everythingIn(nestModule)),
      ...this.classes.prototypes().map(classOf),
    ]);
  }

  get rank(): number {
    return this.modules.status.rank;
  }

  get isClosed(): boolean {
    return this.modules.status.isClosed;
  }

  get hasFailedSelfTest(): boolean {
    return this.modules.status.hasFailedSelfTest;
  }

  /** Whether the app has claimed a class, which it has to release if its bootstrap fails. */
  get hasClaims(): boolean {
    return this.claims.size > 0;
  }

  create<ItsProvider extends Provider | undefined>(
    module: ModuleState,
    provider: ItsProvider,
    contextId?: ContextId,
  ): ObjectOwner<ItsProvider> {
    return new ObjectOwner(this, module, provider, contextId);
  }

  /** This app's owner of a prototype, a class or an object. */
  of(subject: object): AppOwner | undefined {
    const owner = this.classes.firstOwnerOf(subject) ?? ownership.ownerOf(subject);
    return owner?.app === this ? (owner as AppOwner) : undefined;
  }

  /**
   * The classes to check for these modules, with those that their request-scoped factories are expected to give later.
   * A provider's class that has callbacks comes only with the provider's owner. The app may never make one with `new`,
   * and such an object could not have all of the class's advice, such as the request-scoped.
   */
  classesIn(modules: readonly ModuleState[]): KnownClass[] {
    const expected = modules.flatMap((module) => this.classes.expectedIn(module));
    for (const { subject, owner } of expected) this.installWrappers(subject, owner);
    let provided: Set<object> | undefined;
    const isProvidedToo = ({ owner, subject }: KnownClass): boolean => {
      if (owner.provider || typeof subject === 'function' || this.claims.get(subject)?.isListed) return false;
      if (this.classes.hasProviderOf(subject)) return true;
      const all = (): KnownClass[] => [
        ...this.classes.all(({ provider }) => provider !== undefined),
        ...expected,
      ];
      provided ??= new Set(all().flatMap((known) => lineageOf(known.subject)));
      return provided.has(subject);
    };
    const known = modules.map((module) => this.classes.knownIn(module).filter((one) => !isProvidedToo(one)));
    return ([] as KnownClass[]).concat(...known, expected);
  }

  /** All the classes that may have objects in the running app, those that were met at run time included. */
  runningClasses(): KnownClass[] {
    return [
      ...this.classesIn(this.modules.live),
      ...this.createdClasses().filter(({ owner }) => owner.module.isLive),
    ];
  }

  /** Records that the owner has instances of this class. */
  addClass(owner: AppOwner, prototype: object): void {
    const type = classOf(prototype);
    refuseOtherCopy(type);
    if (!this.classes.add(owner, prototype)) return;
    this.installWrappers(prototype, owner);
    this.claimStaticMethods(type, owner.module);
  }

  /** Until a factory has run, it is expected to give an instance of the class that is its token. */
  expectClass(owner: ProviderOwner, prototype: object): void {
    this.classes.expect(owner, prototype);
    // Only request-scoped pointcut advice has to be planned now. Any other waits for the product, which may be of
    // another class.
    const { graph } = this.modules;
    const { nestModule } = owner.module;
    const advice = this.declared.pointcuts.flatMap(({ use }) =>
      graph.candidates(nestModule, resolveAdvice(use.advice), nestModule),
    );
    if (graph.requestScopedAmong(advice).length > 0) this.installWrappers(prototype, owner);
  }

  /** Notes a class that is met at run time, as by `ModuleRef.create`, so that a later pointcut reaches its objects. */
  addCreatedClass(owner: AppOwner, prototype: object): void {
    this.installWrappers(prototype, owner);
    if (this.createdIn.has(prototype)) return;
    this.createdIn.set(prototype, owner.module);
    this.created.add(new WeakRef(prototype));
  }

  /** Records that `other` provides the same object as `owner`, so that a pointcut on either's module matches it. */
  share(owner: AppOwner, other: ProviderOwner, prototype: object): void {
    owner.sharedWith = [...(owner.sharedWith ?? []).filter((earlier) => !replaces(other, earlier)), other];
    this.installWrappers(prototype, owner);
    outdateAllChains();
  }

  /** Warns if the class lacks `required` advice that is on one of its base classes, or on its token. */
  lookForDroppedAdvice(owner: AppOwner, prototype: object, token = owner.provider?.token): void {
    this.declared.dropped.noteClass(prototype, token, () => owner.adviceOn(prototype).uses);
  }

  /** Installs the wrappers that every known class needs now, after the pointcuts or the options have changed. */
  replanAll(): void {
    const { plans, pointcuts } = this.declared;
    const classes = pointcuts.length > 0 ? [...this.classes.all(), ...this.createdClasses()] : [];
    for (const { subject, owner } of classes) {
      if (typeof subject !== 'function') plans.installWrappers(subject, owner);
    }
    outdateAllChains();
  }

  /** Lets a singleton that a new pointcut matches be recognised behind a Proxy, as `adopt` does for a new object. */
  markSingletons(): void {
    for (const { subject, owner } of this.classes.all()) {
      const instance = owner.isLasting && owner.provider && singletonOf(owner.provider);
      if (isOrInherits(instance, subject) && this.declared.plans.of(subject, owner).size > 0) {
        markIdentity(instance as object);
      }
    }
  }

  /** Outdated chains are otherwise kept until their method is called again, and with them a removed use's options. */
  dropChains(): void {
    for (const { owner } of [...this.classes.all(), ...this.classesIn(this.modules.live)]) owner.dropChains();
  }

  /**
   * Makes the app own a class's static methods or, given a prototype, the objects that are made from it with `new`.
   * @returns a function that releases the claim
   */
  claimClass(subject: object, module: ModuleState): () => void {
    const claim = getOrAdd(this.claims, subject, () => ({
      owner: this.create(module, undefined),
      count: 0,
      isListed: false,
    }));
    const { owner } = claim;
    const isFirst = claim.count++ === 0;
    claim.isListed ||= module !== this.modules.core;
    if (module.isLoading && owner.module !== module && owner.module.isLoading) {
      this.classes.alsoKnownIn(module, { owner, subject });
    }
    if (typeof subject !== 'function') {
      // Objects of a lazy module's `classes` may be at work already, and must not meet advice that is not ready.
      if (module.isLive) this.putClaimInForce(subject);
      if (isFirst) this.addClass(owner, subject);
      else this.claimStaticMethods(classOf(subject), module);
    } else if (isFirst) {
      owner.isLasting = true;
      this.putClaimInForce(subject);
      this.classes.add(owner, subject);
    }
    return () => {
      if (--claim.count > 0) return;
      this.claims.delete(subject);
      ownership.withdraw(subject, owner);
      this.classes.remove(owner, subject);
    };
  }

  putClaimInForce(subject: object): void {
    ownership.claimClass(subject, this.claims.get(subject)!.owner);
  }

  /** Releases the claimed classes, for other apps to own. The objects that this app made stay its own. */
  close(): void {
    for (const [subject, { owner }] of this.claims) ownership.withdraw(subject, owner);
  }

  reopen(): void {
    for (const subject of this.claims.keys()) this.putClaimInForce(subject);
  }

  /** Installs the wrappers that pointcuts, class decorators and the callbacks on a mixin need on a class. */
  private installWrappers(prototype: object, owner: AppOwner): void {
    // What was worked out before the class had its wrappers lacks the advice of pointcuts.
    owner.lastAdvice = undefined;
    this.declared.plans.installWrappers(prototype, owner);
    this.declared.attachments.extendTo(prototype);
  }

  /** Each module makes its own claim, because the load of another may fail. */
  private claimStaticMethods(type: Class, module: ModuleState): void {
    for (const { location } of wrappersAlong(type)) {
      for (const subject of [type, location.holder]) module.undoOnDispose(this.claimClass(subject, module));
    }
  }

  private createdClasses(): KnownClass[] {
    return [...this.created].flatMap((reference) => {
      const subject = reference.deref();
      if (!subject) this.created.delete(reference);
      return subject ? { subject, owner: this.create(this.createdIn.get(subject)!, undefined) } : [];
    });
  }
}
