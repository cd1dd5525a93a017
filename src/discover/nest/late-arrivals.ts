import { LazyModuleLoader } from '@nestjs/core';
import type { Class } from '../../support/objects.js';
import { moduleRefOf, type ContextId, type NestModule, type Provider } from './internals.js';
import { requireShape } from './shape-check.js';

/** Middleware is registered during `init`, after every provider has been made. */
export function watchMiddleware({ middlewares }: NestModule, listener: (middleware: Provider) => void): void {
  middlewares.set = (token, middleware) => {
    Map.prototype.set.call(middlewares, token, middleware);
    listener(middleware);
    return middlewares;
  };
}

export interface ModuleRefListener {
  /** Stands around `create`, whose instances the container makes but does not keep. */
  create(type: Class, contextId: ContextId | undefined, create: () => Promise<unknown>): Promise<unknown>;
  beforeResolve(token: unknown): void;
}

export function watchModuleRef(module: NestModule, listener: ModuleRefListener): void {
  const moduleRef = moduleRefOf(module);
  const [create, resolve] = [moduleRef.create.bind(moduleRef), moduleRef.resolve.bind(moduleRef)];
  moduleRef.create = (type, contextId) => listener.create(type, contextId, () => create(type, contextId));
  moduleRef.resolve = (token, ...rest) => (listener.beforeResolve(token), resolve(token, ...rest));
}

type Modules = Map<string, NestModule>;

interface InternalLazyLoader {
  readonly instanceLoader: {
    createInstancesOfDependencies(modules: Modules): Promise<void>;
    createInstances(modules: Modules): Promise<void>;
  };
}

/** Not so for a test's mock, which loads nothing. */
export function isRealLazyLoader(loader: unknown): loader is InternalLazyLoader {
  return loader instanceof LazyModuleLoader;
}

/** Stands around the step in which lazily loaded modules, already scanned, are instantiated. */
export function watchLazyLoads(
  lazyModuleLoader: unknown,
  around: (modules: NestModule[], instantiate: () => Promise<void>) => Promise<void>,
): void {
  if (!isRealLazyLoader(lazyModuleLoader)) return;
  const { instanceLoader } = lazyModuleLoader;
  requireShape('the loader of lazy modules', instanceLoader, { createInstances: 'function' });
  const createInstances = instanceLoader.createInstances.bind(instanceLoader);
  instanceLoader.createInstances = (modules) => around([...modules.values()], () => createInstances(modules));
}
