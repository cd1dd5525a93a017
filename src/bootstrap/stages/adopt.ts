import { aClass } from '../../decorators/advice-reference.js';
import { isNativeClass } from '../../decorators/members.js';
import { logFailure } from '../../errors/log-failure.js';
import { describeThrown } from '../../errors/thrown.js';
import { noteCopiedInstance } from '../../engine/forward-ref-originals.js';
import { identityOf, markIdentity } from '../../reflect/identity.js';
import { ownership } from '../../engine/wrapper.js';
import {
  classNameOf,
  getOrAdd,
  isObject,
  isPrototype,
  parentOf,
  prototypeOf,
  type Class,
} from '../../reflect/objects.js';
import type { CallbackMethods } from '../callbacks/callback-methods.js';
import type { ModuleLoads } from '../modules/app-modules.js';
import type { InjectionDelay } from '../../nest/instance-watch.js';
import {
  classProvidedBy,
  decoratesInstances,
  isMadeByNest,
  isRequestScoped,
  moduleRefProviderOf,
  STATIC_CONTEXT,
  usesForwardRef,
  type ContextId,
  type NestModule,
  type Provider,
} from '../../nest/internals.js';
import { injectedInto } from '../../nest/provider-graph.js';
import { contextFor } from '../../nest/scoped-instances.js';
import type { AppOwner } from '../owners/app-owner.js';
import type { Owners } from '../owners/owners.js';
import type { AdviceDependencies } from '../readiness/advice-dependencies.js';
import type { AdvisedObjects, Readiness } from '../readiness/readiness.js';
import type { DroppedAdvice } from '../declared/dropped-advice.js';

/** The request in which a factory first gave an instance of another provider's class. */
const firstGivenIn = new WeakMap<object, ContextId>();

/** Gives each object that Nest makes its owner, and says how long Nest has to wait before injecting it. */
export class Adopter {
  /** @param awaitedOptions the `forRootAsync` factories that a module has to wait for */
  constructor(
    private readonly owners: Owners,
    private readonly callbackMethods: CallbackMethods,
    private readonly dependencies: AdviceDependencies,
    private readonly readiness: Readiness,
    private readonly loads: ModuleLoads,
    private readonly dropped: DroppedAdvice,
    private readonly awaitedOptions: (module: NestModule) => Provider[],
  ) {}

  addClass(owner: AppOwner, prototype: object): void {
    this.loads.gatherFaults(owner.module, () => this.owners.addClass(owner, prototype));
  }

  addCallbacks(owner: AppOwner, prototype: object): void {
    this.callbackMethods.add(owner.module, owner.provider!, prototype);
  }

  /** @param original the object inside `instance`, if the app's `instanceDecorator` has wrapped it */
  adopt(
    owner: AppOwner,
    instance: unknown,
    contextId: ContextId,
    original?: unknown,
  ): InjectionDelay | undefined {
    const provider = owner.provider!;
    const made = isObject(original) ? original : instance;
    if (!isObject(instance) || !isObject(made)) return undefined;
    const isOutsideRequest = contextId === STATIC_CONTEXT;
    // The app's `instanceDecorator` wraps a value anew for each provider.
    const earlier = ownership.directOwnerOf(decoratesInstances(owner.module) ? identityOf(made) : made);
    if (earlier?.app === owner.app && earlier !== owner) {
      if (isOutsideRequest) return this.share(made, earlier as AppOwner, owner);
      return void untieFromRequest(made, earlier as AppOwner, owner, contextId);
    }
    // Outside a request, Nest keeps only an unconstructed stand-in for a request-scoped provider.
    if (isOutsideRequest && isMadeByNest(provider) && isRequestScoped(provider)) return undefined;
    owner.isLasting = isOutsideRequest && !provider.isTransient;

    const objects = made === instance ? [made] : [made, instance];
    const type = classProvidedBy(provider);
    const prototype = userPrototypeOf(made, type);
    if (!prototype) return void this.claim(objects, owner);
    if (!type) {
      this.addClass(owner, prototype);
      this.addCallbacks(owner, prototype);
    } else if (usesForwardRef(provider) && owner.isLasting) noteCopiedInstance(made);
    this.callbackMethods.bind(owner.module, provider, instance);
    // A value is left out, since it is often a test's mock.
    if (provider.token !== type && isMadeByNest(provider)) this.lookForDroppedAdvice(owner, prototype);

    const dependencies = this.dependencies.of(owner, prototype);
    if (dependencies.length > 0 || decoratesInstances(owner.module)) markIdentity(made);
    const isPerRequest =
      !isOutsideRequest &&
      dependencies.length > 0 &&
      this.readiness.requestScopedAmong(dependencies).length > 0;
    this.claim(objects, isPerRequest ? owner.forRequest(contextId) : owner);
    if (dependencies.length === 0) return undefined;
    const ready = this.whenReady({ owner, subject: prototype });
    if (!isPerRequest || !isRequestScoped(provider)) return ready && { ready };
    // A factory's class is known only now, so its advice could not pass on its scope during the scan.
    this.readiness.spreadRequestScope(owner, dependencies);
    const delay = this.readiness.delayForRequestAdvice(owner, dependencies, contextId);
    return ready ? { ...delay, ready: Promise.all([ready, delay.ready]) } : delay;
  }

  /** Gives an object from `ModuleRef.create` an owner of its own, and resolves once its advice can run. */
  async adoptCreated(
    module: NestModule,
    type: Class,
    contextId: ContextId | undefined,
    create: () => Promise<unknown>,
  ): Promise<unknown> {
    if (!aClass.accepts(type)) return create();
    const [subject, creator] = [prototypeOf(type), moduleRefProviderOf(module)];
    const owner = this.owners.create(module, undefined, contextId);
    this.owners.addCreatedClass(subject, owner);
    this.readiness.noteLookup(creator, injectedInto({ host: module, metatype: type }));
    const instance = (await create()) as object;
    ownership.claim(instance, owner);
    this.lookForDroppedAdvice(owner, subject);
    if (this.dependencies.of(owner, subject).length === 0) return instance;
    markIdentity(instance);
    await this.whenReady({ owner, subject, creator });
    return instance;
  }

  private lookForDroppedAdvice(owner: AppOwner, subject: object): void {
    this.dropped.noteClass(
      subject,
      owner.provider?.token,
      () => this.dependencies.withUses(owner, subject).uses,
    );
  }

  /** An object keeps its first owner when another provider gives it too. */
  private share(object: object, first: AppOwner, other: AppOwner): InjectionDelay | undefined {
    const subject = userPrototypeOf(object, undefined);
    if (!subject) return undefined;
    // A factory that injects something may just pass that on, as an alias does.
    if (!other.provider!.inject?.length) this.owners.share(first, other, subject);
    if (this.dependencies.of(first, subject).length === 0) return undefined;
    const ready = this.whenReady({ owner: first, subject, givenBy: other.provider });
    return ready && { ready };
  }

  private claim(objects: readonly object[], owner: AppOwner): void {
    for (const object of objects) ownership.claim(object, owner);
    // A `useValue` outlives a failed lazy load and may be provided again, so the failure withdraws the claim.
    if (!owner.isLasting) return;
    this.loads.ifLoadFails(owner.module, () => {
      for (const object of objects) ownership.withdraw(object, owner);
      for (const other of owner.sharedWith ?? []) this.handOver(objects[0]!, other);
    });
  }

  /** When the load of an object's first owner has failed, gives the object to another provider that has it too. */
  private handOver(object: object, other: AppOwner): void {
    if (!this.loads.isKnown(other.module)) return;
    const adopt = async (): Promise<unknown> => this.adopt(other, object, STATIC_CONTEXT)?.ready;
    adopt().catch((error: unknown) => {
      logFailure(
        `${classNameOf(object)} of ${other.module.name} lacks advice: ${describeThrown(error)}`,
        error,
      );
    });
  }

  /**
   * Waits for the options of `forRootAsync`, which may add or disable advice, and then for the advice's dependencies.
   */
  private whenReady(objects: AdvisedObjects): Promise<unknown> | undefined {
    const available = (): Promise<unknown> | undefined =>
      this.readiness.whenAvailable(objects, this.dependencies.of(objects.owner, objects.subject));
    // Twice, because options from `optionsFrom` may turn out to name more providers.
    const allAvailable = (): Promise<unknown> | undefined => available()?.then(available);
    const configured = this.readiness.whenAvailable(objects, this.awaitedOptions(objects.owner.module));
    return configured ? configured.then(allAvailable) : allAvailable();
  }
}

/** A pooled object that serves a second request must not go on running the advice of the first, whoever gives it. */
function untieFromRequest(object: object, earlier: AppOwner, owner: AppOwner, contextId: ContextId): void {
  const { provider } = earlier;
  if (!provider || !earlier.contextId) return;
  const current = contextFor(provider, contextId);
  // A factory may have got a new instance from `ModuleRef.resolve`, which makes a context for it alone.
  const mayBeResolved = provider !== owner.provider && classProvidedBy(provider);
  const first = mayBeResolved ? getOrAdd(firstGivenIn, object, () => current) : earlier.contextId;
  if (first === current || first === contextId) return;
  ownership.withdraw(object, earlier);
  ownership.claim(object, earlier.forRequest(undefined));
}

/**
 * The prototype of an instance of a user's class. Nothing for a function, an object literal, a `Map` or its like, or a
 * proxy that throws.
 */
function userPrototypeOf(instance: object, expected: Class | undefined): object | undefined {
  if (typeof instance === 'function') return undefined;
  try {
    const prototype = parentOf(instance);
    if (expected && prototype === prototypeOf(expected)) return prototype;
    return prototype && isPrototype(prototype) && !isNativeClass(prototype) ? prototype : undefined;
  } catch {
    return undefined;
  }
}
