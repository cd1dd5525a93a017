import { ModuleRef, type ContextId } from '@nestjs/core';
import { STATIC_CONTEXT } from '@nestjs/core/injector/constants.js';
import type { Class } from '../../support/objects.js';

// The parts of Nest's container that this folder relies on. They are the same in Nest 10, 11 and 12.

export { STATIC_CONTEXT, type ContextId };

/** Where Nest keeps a provider's instance for one context. */
export interface Slot {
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
  async?: boolean;
  isTreeStatic?: boolean;
  getInstanceByContextId(this: Provider, contextId: ContextId, inquirerId?: string): Slot;
  isDependencyTreeStatic(): boolean;
  isDependencyTreeDurable(): boolean;
  getEnhancersMetadata(): Provider[] | undefined;
  addEnhancerMetadata(enhancer: Provider): void;
}

export type Providers = Map<unknown, Provider>;

export interface NestModule {
  readonly name: string;
  readonly metatype: unknown;
  readonly container: { getModules(): Map<string, NestModule> };
  readonly providers: Providers;
  readonly controllers: Providers;
  readonly injectables: Providers;
  readonly middlewares: Providers;
  readonly imports: Set<NestModule | undefined>;
  readonly exports: Set<unknown>;
  /** Lifecycle hooks run module by module, in the order of this number. */
  distance: number;
}

export interface InternalModuleRef {
  create(type: Class, contextId?: ContextId): Promise<unknown>;
  readonly injector: {
    loadPerContext(
      _: undefined,
      module: NestModule,
      from: Providers,
      id: ContextId,
      provider: Provider,
    ): Promise<unknown>;
  };
}

export function staticSlotOf(provider: Provider): Slot {
  return provider.getInstanceByContextId(STATIC_CONTEXT);
}

export function moduleRefOf(module: NestModule): InternalModuleRef {
  return staticSlotOf(module.providers.get(ModuleRef)!).instance as InternalModuleRef;
}

/** The class that Nest calls `new` on, if it makes the instance that way. */
export function classProvidedBy(provider: Provider): Class | undefined {
  const { inject, metatype } = provider;
  return !inject && typeof metatype === 'function' && metatype.prototype ? (metatype as Class) : undefined;
}

export function tokenName(token: unknown): string {
  return typeof token === 'function' ? token.name : String(token);
}

export function everythingIn(module: NestModule): Provider[] {
  const { providers, controllers, injectables, middlewares } = module;
  return [...providers.values(), ...controllers.values(), ...injectables.values(), ...middlewares.values()];
}
