import { LazyModuleLoader } from '@nestjs/core';
import type { Class } from '../reflect/objects.js';
import { isWatched } from './instance-watch.js';
import { moduleRefOf, type ContextId, type NestModule, type Provider } from './internals.js';

/** Calls the listener for each middleware. Nest registers those during `init`, after every provider has been made. */
export function watchMiddleware({ middlewares }: NestModule, listener: (middleware: Provider) => void): void {
  middlewares.set = (token, middleware) => {
    Map.prototype.set.call(middlewares, token, middleware);
    listener(middleware);
    return middlewares;
  };
}

interface ModuleRefListener {
  /** Runs around `ModuleRef.create`, whose instances the container makes but does not keep. */
  create(type: Class, contextId: ContextId | undefined, create: () => Promise<unknown>): Promise<unknown>;
  beforeResolve(token: unknown): void;
}

export function watchModuleRef(module: NestModule, listener: ModuleRefListener): void {
  const moduleRef = moduleRefOf(module);
  const [create, resolve] = [moduleRef.create.bind(moduleRef), moduleRef.resolve.bind(moduleRef)];
  moduleRef.create = (type, contextId, ...rest) =>
    listener.create(type, contextId, () => create(type, contextId, ...rest));
  moduleRef.resolve = (token, ...rest) => {
    listener.beforeResolve(token);
    return resolve(token, ...rest);
  };
}

/** Undoes `watchMiddleware` and `watchModuleRef`. */
export function unwatchModule(module: NestModule): void {
  Reflect.deleteProperty(module.middlewares, 'set');
  for (const key of ['create', 'resolve']) Reflect.deleteProperty(moduleRefOf(module), key);
}

type Modules = Map<string, NestModule>;

interface InternalLazyLoader extends Pick<LazyModuleLoader, 'load'> {
  readonly instanceLoader: {
    createInstancesOfDependencies(modules: Modules): Promise<void>;
    createInstances(modules: Modules): Promise<void>;
  };
}

/** False for a test's mock, which loads nothing. */
export function isRealLazyLoader(loader: unknown): loader is InternalLazyLoader {
  return loader instanceof LazyModuleLoader;
}

export interface LazyLoadListener {
  /**
   * Runs in place of the step in which Nest instantiates the modules that a lazy load has scanned.
   * @param instantiate has Nest do that for the module with this key
   */
  instantiate(modules: Modules, instantiate: (id: string) => Promise<void>): Promise<void>;
  /** Runs before `load` resolves, also if nothing was instantiated because Nest had the module already. */
  beforeAnswer(moduleRef: unknown): Promise<void>;
}

/** @returns a function that undoes it. A loader that cannot be watched is left for the self-test to find. */
export function watchLazyLoads(loader: unknown, listener: LazyLoadListener): (() => void) | undefined {
  if (!isRealLazyLoader(loader) || typeof loader.instanceLoader?.createInstances !== 'function') {
    return undefined;
  }
  const { instanceLoader } = loader;
  const [createInstances, load] = [
    instanceLoader.createInstances.bind(instanceLoader),
    loader.load.bind(loader),
  ];
  instanceLoader.createInstances = (modules) =>
    listener.instantiate(modules, (id) => createInstances(new Map([[id, modules.get(id)!]])));
  loader.load = async (...args) => {
    const moduleRef = await load(...args);
    await listener.beforeAnswer(moduleRef);
    return moduleRef;
  };
  return () => {
    Reflect.deleteProperty(instanceLoader, 'createInstances');
    Reflect.deleteProperty(loader, 'load');
  };
}

/** Calls the listener for each mock of a test's `useMocker`. Nest adds one to its core module as it first injects it. */
export function watchMocks({ container }: NestModule, listener: (host: NestModule) => void): void {
  const host = container.getInternalCoreModuleRef();
  const { providers } = host;
  const set = providers.set.bind(providers);
  providers.set = (token, provider) => {
    // On Nest 10 a lazy load sets the module's own providers again.
    const present = providers.get(token);
    set(token, provider);
    if (!present || !isWatched(present)) listener(host);
    return providers;
  };
}
