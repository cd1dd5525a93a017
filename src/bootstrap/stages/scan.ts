import { ModuleRef } from '@nestjs/core';
import { aClass } from '../../decorators/advice-reference.js';
import { callbackMethodsAlong } from '../../decorators/callback.decorators.js';
import { keepWrapperAhead } from '../../decorators/wrapper-installer.js';
import { ownership } from '../../engine/wrapper.js';
import { isNestsOwn } from '../../nest/framework-providers.js';
import {
  delayValue,
  watcherOf,
  watchInstances,
  type DecoratorHandling,
  type InstanceListener,
} from '../../nest/instance-watch.js';
import {
  classProvidedBy,
  decoratesInstances,
  instanceIn,
  isAlias,
  isMadeByNest,
  isPromisedValue,
  isResolved,
  singletonOf,
  STATIC_CONTEXT,
  type NestModule,
  type Provider,
} from '../../nest/internals.js';
import { isProbe } from '../../nest/self-test-probes.js';
import { isLibraryModule } from '../../reflect/library-copies.js';
import { isObject, prototypeOf, type Class } from '../../reflect/objects.js';
import type { CallbackMethods } from '../callbacks/callback-methods.js';
import type { ModuleState } from '../modules/module-state.js';
import type { KnownClass, ProviderOwner } from '../owners/app-owner.js';
import type { Owners } from '../owners/owners.js';
import type { Readiness } from '../readiness/readiness.js';

/** The providers that a scan has to come back to. Most need nothing more, and another pass over thousands is slow. */
interface FollowUps {
  readonly mayNeedAdvice: KnownClass<ProviderOwner>[];
  readonly withCallbacks: KnownClass<ProviderOwner>[];
  /** Providers whose instance exists already, such as a `useValue`. */
  readonly values: ProviderOwner[];
  readonly aliases: Provider[];
}

/**
 * The second stage of a load: gives each provider an owner, and has Nest tell the listener of each of its instances.
 * It runs before any of the providers is constructed, while their scopes can still change.
 */
export function scan(
  owners: Owners,
  readiness: Readiness,
  callbackMethods: CallbackMethods,
  providersByModule: readonly (readonly [ModuleState, readonly Provider[]])[],
  listener: InstanceListener<ProviderOwner>,
): void {
  const followUps: FollowUps = { mayNeedAdvice: [], withCallbacks: [], values: [], aliases: [] };
  for (const [module, providers] of providersByModule) {
    const handling = decoratorHandlingIn(module.nestModule);
    for (const provider of providers) {
      // A lazy load may list providers that an earlier load has scanned, beside new ones.
      const isScanned = watcherOf<ProviderOwner>(provider)?.module === module;
      if (isAlias(provider)) followUps.aliases.push(provider);
      if (isScanned || isAlias(provider) || isProbe(provider.token)) continue;
      const owner = owners.create(module, provider);
      const record = watchInstances(provider, owner, listener, handling);
      if (isResolved(record)) followUps.values.push(owner);
      const type = classProvidedBy(provider);
      // Every module has a `ModuleRef`, and no pointcut matches it.
      if (type && type !== ModuleRef) {
        scanClass(owners, owner, prototypeOf(type), instanceIn(record), followUps);
      } else if (!type && isMadeByNest(provider)) scanFactory(owners, owner, followUps);
    }
  }
  // Repeated until nothing changes: a class that turns request-scoped may be a dependency of another advice.
  for (let hasSpread = true; hasSpread;) {
    hasSpread = false;
    for (const known of followUps.mayNeedAdvice) if (readiness.spreadRequestScope(known)) hasSpread = true;
    if (hasSpread) readiness.waits.refresh();
  }
  // A callback's provider must be a singleton, which is known only now that scopes have spread.
  for (const { owner, subject } of followUps.withCallbacks) {
    const waitsForProduct = !classProvidedBy(owner.provider) && readiness.graph.isSingleton(owner.provider);
    if (!waitsForProduct) callbackMethods.add(owner, subject);
  }
  for (const owner of followUps.values) reportValue(owner, listener);
  for (const alias of followUps.aliases) scanAlias(owners, readiness, alias);
}

/** `useExisting` makes no instance, but its token may be a class with advice that the real provider's class lacks. */
function scanAlias(owners: Owners, { graph }: Readiness, { token, host }: Provider): void {
  if (!host || !aClass.accepts(token)) return;
  for (const provider of graph.candidates(host, token, host)) {
    const [owner, type] = [watcherOf<ProviderOwner>(provider), classProvidedBy(provider)];
    if (owner && type) owners.lookForDroppedAdvice(owner, prototypeOf(type), token);
  }
}

/** @param standIn the unconstructed object that Nest keeps until it has a real one */
function scanClass(
  owners: Owners,
  owner: ProviderOwner,
  subject: object,
  standIn: unknown,
  followUps: FollowUps,
): void {
  owner.module.gatherFaults(() => owners.addClass(owner, subject));
  // Nest binds an exception filter's method as it sets up the routes.
  if (Reflect.has(subject, 'catch') && !isNestsOwn(owner.provider)) keepWrapperAhead(subject, 'catch');
  if (callbackMethodsAlong(subject).length > 0) followUps.withCallbacks.push({ owner, subject });
  if (owner.adviceOn(subject).dependencies.length === 0) return;
  followUps.mayNeedAdvice.push({ owner, subject });
  // Nest gives the stand-in to a forwardRef partner, and uses it where it cannot make an instance per request.
  if (isObject(standIn)) ownership.claim(standIn, owner);
}

/** Even a factory that has run already still needs its pointcuts, and may run again for a request. */
function scanFactory(owners: Owners, owner: ProviderOwner, followUps: FollowUps): void {
  const { token } = owner.provider;
  if (!aClass.accepts(token)) return;
  const subject = prototypeOf(token as Class);
  owner.module.gatherFaults(() => owners.expectClass(owner, subject));
  followUps.mayNeedAdvice.push({ owner, subject });
  if (callbackMethodsAlong(subject).length > 0) followUps.withCallbacks.push({ owner, subject });
}

/** Nest does not instantiate a value, so the listener is told of it here. */
function reportValue(owner: ProviderOwner, listener: InstanceListener<ProviderOwner>): void {
  const { provider } = owner;
  const instance = singletonOf(provider);
  const whenAdopted = (value: unknown): Promise<unknown> | undefined =>
    listener(owner, value, STATIC_CONTEXT, undefined)?.ready?.then(() => value);
  // A value that is a promise may never settle, so only its own dependents wait for it.
  const ready = isPromisedValue(provider)
    ? Promise.resolve(instance).then((value) => whenAdopted(value) ?? value)
    : whenAdopted(instance);
  if (ready) delayValue(provider, ready);
}

/**
 * The library's own providers are kept from the app's `instanceDecorator`, or a tracer would make a span of each of
 * their steps.
 */
function decoratorHandlingIn(module: NestModule): DecoratorHandling {
  if (!decoratesInstances(module)) return 'none';
  return isLibraryModule(module.metatype) ? 'undo' : 'allow';
}
