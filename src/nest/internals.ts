import { types } from 'node:util';
import { ModuleRef, type ContextId } from '@nestjs/core';
import * as constants from '@nestjs/core/injector/constants.js';
import { prototypeOf, type Class } from '../reflect/objects.js';

// The parts of Nest's container that this folder relies on. self-test.ts proves them at each bootstrap.

export type { ContextId };

/** Not imported by name, which would stop the process before the self-test could say why. */
export const { STATIC_CONTEXT } = constants;

/**
 * Nest's `InstancePerContext`: the record of a provider's instance for one request, or for the static context outside
 * any.
 */
export interface InstanceRecord {
  instance: unknown;
  isResolved?: boolean;
  /** Settles when Nest has finished loading it, or has failed to. */
  donePromise?: Promise<unknown>;
}

/** Nest's `InstanceWrapper`: a provider, controller, enhancer or middleware. */
export interface Provider {
  readonly id: string;
  readonly token: unknown;
  readonly metatype?: unknown;
  readonly inject?: readonly unknown[] | null;
  readonly scope?: number;
  readonly forwardRef?: boolean;
  readonly isAlias?: boolean;
  readonly isTransient: boolean;
  /** Missing on middleware. */
  readonly host?: NestModule;
  /** The static instance, as `ModuleRef.get` gives it. */
  readonly instance: unknown;
  async?: boolean;
  /** Since Nest 12, the providers of a module get their lifecycle hooks in the order of this number. */
  hierarchyLevel?: number;
  isTreeStatic?: boolean;
  /** The library's own mark. See the function of this name. */
  isOutOfReach?: boolean;
  getInstanceByContextId(this: Provider, contextId: ContextId, inquirerId?: string): InstanceRecord;
  createPrototype?(contextId: ContextId): object | null;
  isDependencyTreeStatic(): boolean;
  isDependencyTreeDurable(): boolean;
  getEnhancersMetadata(): Provider[] | undefined;
  addEnhancerMetadata(enhancer: Provider): void;
  getStaticTransientInstances(): InstanceRecord[];
}

export type Providers = Map<unknown, Provider>;

export interface NestModule {
  readonly name: string;
  readonly metatype: unknown;
  readonly isGlobal: boolean;
  readonly container: {
    getModules(): Map<string, NestModule>;
    getInternalCoreModuleRef(): NestModule;
    readonly contextOptions?: { readonly instrument?: { readonly instanceDecorator?: unknown } };
  };
  readonly providers: Providers;
  readonly controllers: Providers;
  readonly injectables: Providers;
  readonly middlewares: Providers;
  readonly imports: Set<NestModule | undefined>;
  readonly exports: Set<unknown>;
  /** Lifecycle hooks run module by module, in the order of this number. */
  distance?: number;
  addProvider?(declaration: unknown): unknown;
  createModuleReferenceType(): new () => unknown;
}

interface InternalModuleRef {
  create(type: Class, contextId?: ContextId, ...rest: unknown[]): Promise<unknown>;
  resolve(token: unknown, ...rest: unknown[]): Promise<unknown>;
  readonly injector: {
    loadPrototype(provider: Provider, from: Providers): void;
    loadInjectable(provider: Provider, module: NestModule, id: ContextId, inquirer: Provider): Promise<void>;
    loadPerContext(
      _: undefined,
      module: NestModule,
      from: Providers,
      id: ContextId,
      provider: Provider,
    ): Promise<unknown>;
  };
}

export function staticRecordOf(provider: Provider): InstanceRecord {
  return provider.getInstanceByContextId(STATIC_CONTEXT);
}

export function isResolved(record: InstanceRecord): boolean {
  return record.isResolved === true;
}

/** For a class, that is an unconstructed stand-in until the record is resolved. */
export function instanceIn(record: InstanceRecord): unknown {
  return record.instance;
}

export function moduleRefProviderOf(module: NestModule): Provider {
  return module.providers.get(ModuleRef)!;
}

/** The module's real `ModuleRef`, even if a test has replaced it with a mock. */
export function moduleRefOf(module: NestModule): InternalModuleRef {
  const { instance } = staticRecordOf(moduleRefProviderOf(module));
  const isMock = !(instance instanceof ModuleRef);
  return (isMock ? new (module.createModuleReferenceType())() : instance) as InternalModuleRef;
}

/** Whether Nest hands out what the app's `instrument` option makes of each instance, such as a Proxy. */
export function decoratesInstances(module: NestModule): boolean {
  return module.container.contextOptions?.instrument?.instanceDecorator !== undefined;
}

export function isConstructed(singleton: Provider): boolean {
  const record = staticRecordOf(singleton);
  return record.isResolved === true && !(singleton.async && record.instance instanceof Promise);
}

/** Whether an app on an unsupported Nest cannot get the provider's instances, so far or for good. */
export function isOutOfReach(provider: Provider | undefined): boolean {
  return provider?.isOutOfReach === true;
}

/** Settles when Nest is done with the singleton. A failure to make it is Nest's to report. */
export async function whenConstructed(singleton: Provider): Promise<void> {
  // In a lazily loaded module, loading starts just after the scan.
  await Promise.resolve();
  const record = staticRecordOf(singleton);
  await record.donePromise;
  if (singleton.async) record.instance = await record.instance;
}

/**
 * The errors with which Nest fails to make these providers, once all have settled. To be called before one fails, since
 * Nest then drops its record.
 */
export async function failuresOf(providers: readonly Provider[]): Promise<Error[]> {
  const outcomes = await Promise.allSettled(providers.map(async (one) => staticRecordOf(one).donePromise));
  return outcomes.map((one): unknown => ('value' in one ? one.value : one.reason)).filter(Boolean) as Error[];
}

/** The class that Nest calls `new` on, if it makes the instance that way. */
export function classProvidedBy(provider: Pick<Provider, 'metatype' | 'inject'>): Class | undefined {
  const { inject, metatype } = provider;
  return !inject && typeof metatype === 'function' && prototypeOf(metatype as Class)
    ? (metatype as Class)
    : undefined;
}

export function tokenName(token: unknown): string {
  return typeof token === 'function' ? token.name : String(token);
}

/** A module's providers, controllers, enhancers (guards, pipes, interceptors and filters) and middleware. */
export function everythingIn(module: NestModule): Provider[] {
  const { providers, controllers, injectables, middlewares } = module;
  return [...providers.values(), ...controllers.values(), ...injectables.values(), ...middlewares.values()];
}

/** All the modules of the app that this module is in. Lazy loads add to the map. */
export function appModulesOf(module: NestModule): ReadonlyMap<string, NestModule> {
  return module.container.getModules();
}

export function importersOf(module: NestModule): NestModule[] {
  return [...appModulesOf(module).values()].filter(({ imports }) => imports.has(module));
}

/** The provider, controller or enhancer that the module itself declares under this token. */
export function declaredIn(module: NestModule, token: unknown): Provider | undefined {
  return module.providers.get(token) ?? module.controllers.get(token) ?? module.injectables.get(token);
}

/** A module's `providers`, without its controllers, enhancers and middleware. */
export function providersIn(module: NestModule): Provider[] {
  return [...module.providers.values()];
}

/** What Nest injects for a singleton. It is the real instance only once `isConstructed` says so. */
export function singletonOf(provider: Provider): unknown {
  return staticRecordOf(provider).instance;
}

/** What a provider has given outside any request so far. For a class, that includes unconstructed stand-ins. */
export function lastingInstancesOf(provider: Provider): unknown[] {
  const records = provider.isTransient ? provider.getStaticTransientInstances() : [];
  return [provider, ...records].map(({ instance }) => instance).filter((one) => !types.isPromise(one));
}

/**
 * Whether the provider is request-scoped, itself or through a dependency. Nest knows that only once it has linked the
 * dependencies. `ProviderGraph#lifetimeOf` knows it earlier.
 */
export function isRequestScoped(provider: Provider): boolean {
  return !provider.isDependencyTreeStatic();
}

/** Whether Nest keeps one instance of a request-scoped provider for many requests. */
export function isDurable(provider: Provider): boolean {
  return provider.isDependencyTreeDurable();
}

/** Whether a class or a factory makes its instances, as opposed to a `useValue`. */
export function isMadeByNest(provider: Provider | undefined): boolean {
  return Boolean(provider?.metatype);
}

export function isTransient(provider: Provider): boolean {
  return provider.isTransient;
}

/** Whether it is a `useExisting`. */
export function isAlias(provider: Provider): boolean {
  return provider.isAlias === true;
}

export function isFactoryThatInjects(provider: Provider): boolean {
  return Boolean(provider.inject?.length);
}

export function isPromisedValue(provider: Provider): boolean {
  return provider.async === true;
}

export function usesForwardRef(provider: Provider): boolean {
  return provider.forwardRef === true;
}

export function providerIn(module: NestModule, token: unknown): Provider | undefined {
  return module.providers.get(token);
}
