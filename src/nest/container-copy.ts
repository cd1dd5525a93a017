import { Scope } from '@nestjs/common';
import { getOrAdd } from '../reflect/objects.js';
import type { InstanceRecord, NestModule, Provider, Providers } from './internals.js';

// Copies of Nest's modules and providers, for `DegradedNest`. Hooks on them cannot disturb Nest.

/** What is read of an `InstanceWrapper`, as `DiscoveryService` gives it. All but the first three may be missing. */
export type PublicProvider = Pick<Provider, 'token' | 'metatype' | 'instance'> &
  Partial<Pick<Provider, 'inject' | 'scope' | 'isAlias' | 'isDependencyTreeStatic'>>;

const COLLECTIONS = ['providers', 'controllers', 'injectables', 'middlewares'] as const;

/** What is read of a module, as `ModulesContainer` gives it. */
export type PublicModule = Pick<NestModule, 'name' | 'metatype' | 'exports' | 'createModuleReferenceType'> &
  Partial<Record<(typeof COLLECTIONS)[number], ReadonlyMap<unknown, PublicProvider>>> & {
    readonly imports: ReadonlySet<PublicModule | undefined>;
    readonly isGlobal?: boolean;
  };

/** It has no instance, and is out of reach, until it is given the original's. */
export class ProviderCopy implements Provider {
  readonly id = '';
  readonly token: unknown;
  readonly metatype: unknown;
  readonly inject: Provider['inject'];
  readonly scope: number | undefined;
  readonly isAlias: boolean | undefined;
  readonly isTransient: boolean;
  isOutOfReach = true;
  /** A request-scoped dependency is known only once Nest has made the singletons. */
  isTreeStatic: boolean;
  readonly record: InstanceRecord = { instance: undefined };

  constructor(
    readonly original: PublicProvider,
    readonly host: NestModule,
  ) {
    this.token = original.token;
    this.metatype = original.metatype;
    this.inject = original.inject;
    this.scope = original.scope;
    this.isAlias = original.isAlias;
    this.isTransient = original.scope === Scope.TRANSIENT;
    this.isTreeStatic = original.scope !== Scope.REQUEST;
  }

  get instance(): unknown {
    return this.record.instance;
  }

  getInstanceByContextId(): InstanceRecord {
    return this.record;
  }

  isDependencyTreeStatic(): boolean {
    return this.isTreeStatic;
  }

  // The rest serves instances for requests and inquirers, which a copy never has.

  isDependencyTreeDurable(): boolean {
    return false;
  }

  getEnhancersMetadata(): undefined {}

  addEnhancerMetadata(): void {}

  getStaticTransientInstances(): InstanceRecord[] {
    return [];
  }
}

export class ContainerCopy {
  private readonly modules = new Map<PublicModule, NestModule>();
  private readonly copied = new WeakSet<PublicProvider>();

  /** @param onProvider told of each new copy before its module lists it */
  constructor(
    private readonly originals: ReadonlyMap<string, PublicModule>,
    private readonly onProvider: (copy: ProviderCopy) => void,
  ) {}

  /** Its providers come with `update`. */
  moduleFor(original: PublicModule): NestModule {
    return getOrAdd(this.modules, original, () => ({
      name: original.name,
      metatype: original.metatype,
      isGlobal: original.isGlobal ?? false,
      container: this,
      providers: new Map(),
      controllers: new Map(),
      injectables: new Map(),
      middlewares: new Map(),
      imports: new Set(),
      exports: original.exports,
      createModuleReferenceType: () => original.createModuleReferenceType(),
    }));
  }

  /** Copies what is new in the module. @returns the new copies */
  update(original: PublicModule): ProviderCopy[] {
    const module = this.moduleFor(original);
    for (const imported of original.imports) module.imports.add(imported && this.moduleFor(imported));
    return COLLECTIONS.flatMap((name) => this.copyNew(original[name], module[name], module));
  }

  /** For a module whose load has failed, so that a second try starts afresh. */
  forget(original: PublicModule): void {
    this.modules.delete(original);
    for (const name of COLLECTIONS) original[name]?.forEach((provider) => this.copied.delete(provider));
  }

  getModules(): Map<string, NestModule> {
    return new Map([...this.originals].map(([id, original]) => [id, this.moduleFor(original)]));
  }

  /** Nest lists its own module first. */
  getInternalCoreModuleRef(): NestModule {
    return this.moduleFor(this.originals.values().next().value!);
  }

  private copyNew(from: PublicModule['providers'], to: Providers, host: NestModule): ProviderCopy[] {
    const added = [...(from ?? [])].filter(([, original]) => !this.copied.has(original));
    return added.map(([token, original]) => {
      const copy = new ProviderCopy(original, host);
      this.copied.add(original);
      this.onProvider(copy);
      to.set(token, copy);
      return copy;
    });
  }
}
