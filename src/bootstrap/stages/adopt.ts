import { aClass } from '../../decorators/advice-reference.js';
import { isNativeClass } from '../../decorators/members.js';
import { noteCopiedInstance } from '../../engine/forward-ref-originals.js';
import { ownership } from '../../engine/wrapper.js';
import { logFailure } from '../../errors/log-failure.js';
import { describeThrown } from '../../errors/thrown.js';
import type { InjectionDelay } from '../../nest/instance-watch.js';
import {
  classProvidedBy,
  decoratesInstances,
  isFactoryThatInjects,
  isMadeByNest,
  isRequestScoped,
  isTransient,
  moduleRefProviderOf,
  STATIC_CONTEXT,
  usesForwardRef,
  type ContextId,
} from '../../nest/internals.js';
import { injectedInto } from '../../nest/provider-graph.js';
import { contextFor } from '../../nest/scoped-instances.js';
import { identityOf, markIdentity } from '../../reflect/identity.js';
import {
  classNameOf,
  getOrAdd,
  isPrototype,
  parentOf,
  prototypeOf,
  type Class,
} from '../../reflect/objects.js';
import type { CallbackMethods } from '../callbacks/callback-methods.js';
import type { AppOwner, ProviderOwner, UnmanagedOwner } from '../owners/app-owner.js';
import type { Owners } from '../owners/owners.js';
import type { Readiness } from '../readiness/readiness.js';

/** An object that a provider has just given. */
export interface NewInstance {
  readonly owner: ProviderOwner;
  /** What the provider's class, factory or value gave. */
  readonly made: object;
  /** What Nest will inject. It differs from `made` if the app's `instanceDecorator` has wrapped that. */
  readonly injected: object;
  readonly contextId: ContextId;
}

/** The request in which a factory first gave an instance of another provider's class. */
const firstGivenIn = new WeakMap<object, ContextId>();

/** The stage that each new instance passes: gives it its owner, and says how long Nest has to wait before injecting it. */
export function adopt(
  owners: Owners,
  readiness: Readiness,
  callbackMethods: CallbackMethods,
  { owner, made, injected, contextId }: NewInstance,
): InjectionDelay | undefined {
  const { provider, module } = owner;
  const isForRequest = contextId !== STATIC_CONTEXT;
  const isDecorated = decoratesInstances(module.nestModule);

  // An object keeps its first owner. The app's `instanceDecorator` wraps a value anew for each provider.
  const earlier = ownership.directOwnerOf(isDecorated ? identityOf(made) : made) as AppOwner | undefined;
  if (earlier?.app === owner.app && earlier !== owner) {
    if (isForRequest) return void untieFromRequest(made, earlier, owner, contextId);
    return share(owners, readiness, made, earlier, owner);
  }
  const isStandIn = !isForRequest && isMadeByNest(provider) && isRequestScoped(provider);
  if (isStandIn) return undefined;

  owner.isLasting = !isForRequest && !isTransient(provider);
  // A `useValue` outlives a failed lazy load, and may be provided again or by another module too.
  if (owner.isLasting && module.isLoading) {
    module.undoOnDispose(() => {
      for (const object of [made, injected]) ownership.withdraw(object, owner);
      for (const heir of owner.sharedWith ?? []) handOver(owners, readiness, callbackMethods, made, heir);
    });
  }

  // The class of what a factory or a value gives is known only now.
  const type = classProvidedBy(provider);
  const subject = userPrototypeOf(made, type);
  if (!subject) return void setOwner(made, injected, owner);
  if (!type) {
    module.gatherFaults(() => owners.addClass(owner, subject));
    callbackMethods.add(owner, subject);
  } else if (usesForwardRef(provider) && owner.isLasting) noteCopiedInstance(made);
  callbackMethods.bind(owner, injected);

  const { dependencies } = owner.adviceOn(subject);
  const isAdvised = dependencies.length > 0;
  // A value is left out, since it is often a test's mock.
  if ((isAdvised || provider.token !== type) && isMadeByNest(provider)) {
    owners.lookForDroppedAdvice(owner, subject);
  }
  if (isAdvised || isDecorated) markIdentity(made);
  if (isAdvised && isForRequest && readiness.graph.requestScopedAmong(dependencies).length > 0) {
    setOwner(made, injected, owner.forRequest(contextId));
    return readiness.delayForRequest({ owner, subject }, contextId);
  }
  setOwner(made, injected, owner);
  const ready = isAdvised ? readiness.whenReady({ owner, subject }) : undefined;
  return ready && { ready };
}

/** Runs around `ModuleRef.create`: gives the object an owner of its own, and resolves once its advice can run. */
export async function adoptCreated(
  owners: Owners,
  readiness: Readiness,
  owner: UnmanagedOwner,
  type: Class,
  create: () => Promise<unknown>,
): Promise<unknown> {
  if (!aClass.accepts(type)) return create();
  const { nestModule } = owner.module;
  const [subject, creator] = [prototypeOf(type), moduleRefProviderOf(nestModule)];
  owners.addCreatedClass(owner, subject);
  readiness.waits.noteLookup(creator, injectedInto({ host: nestModule, metatype: type }));
  const instance = (await create()) as object;
  ownership.claim(instance, owner);
  owners.lookForDroppedAdvice(owner, subject);
  if (owner.adviceOn(subject).dependencies.length === 0) return instance;
  markIdentity(instance);
  await readiness.whenReady({ owner, subject, creator });
  return instance;
}

function setOwner(made: object, injected: object, owner: AppOwner): void {
  ownership.claim(made, owner);
  if (injected !== made) ownership.claim(injected, owner);
}

/** For an object that a second provider gives too. */
function share(
  owners: Owners,
  readiness: Readiness,
  object: object,
  first: AppOwner,
  second: ProviderOwner,
): InjectionDelay | undefined {
  const subject = userPrototypeOf(object, undefined);
  if (!subject) return undefined;
  // A factory that injects something may just pass that on, as an alias does.
  const mayBeAlias = isFactoryThatInjects(second.provider);
  if (!mayBeAlias) second.module.gatherFaults(() => owners.share(first, second, subject));
  if (first.adviceOn(subject).dependencies.length === 0) return undefined;
  const ready = readiness.whenReady({ owner: first, subject, givenBy: second.provider });
  return ready && { ready };
}

/** When the load of an object's first owner has failed, gives the object to another provider that has it too. */
function handOver(
  owners: Owners,
  readiness: Readiness,
  callbackMethods: CallbackMethods,
  object: object,
  heir: ProviderOwner,
): void {
  if (heir.module.isDisposed) return;
  const instance = { owner: heir, made: object, injected: object, contextId: STATIC_CONTEXT };
  new Promise((resolve) => resolve(adopt(owners, readiness, callbackMethods, instance)?.ready)).catch(
    (error: unknown) => {
      const moduleName = heir.module.nestModule.name;
      logFailure(`${classNameOf(object)} of ${moduleName} lacks advice: ${describeThrown(error)}`, error);
    },
  );
}

/** A pooled object that serves a second request must not go on running the advice of the first, whoever gives it. */
function untieFromRequest(
  object: object,
  earlier: AppOwner,
  owner: ProviderOwner,
  contextId: ContextId,
): void {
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
