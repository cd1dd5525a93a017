import type { Class } from '../../support/objects.js';
import { moduleRefOf, type ContextId, type NestModule, type Provider } from './internals.js';

/** Middleware is registered during `init`, after every provider has been made. */
export function watchMiddleware({ middlewares }: NestModule, listener: (middleware: Provider) => void): void {
  middlewares.set = (token, middleware) => {
    Map.prototype.set.call(middlewares, token, middleware);
    listener(middleware);
    return middlewares;
  };
}

/** Stands around `ModuleRef.create`, whose instances the container makes but does not keep. */
export function watchCreate(
  module: NestModule,
  around: (type: Class, contextId: ContextId | undefined, create: () => Promise<unknown>) => Promise<unknown>,
): void {
  const moduleRef = moduleRefOf(module);
  const create = moduleRef.create.bind(moduleRef);
  moduleRef.create = (type, contextId) => around(type, contextId, () => create(type, contextId));
}

interface InternalLazyLoader {
  readonly instanceLoader: { createInstances(modules: Map<string, NestModule>): Promise<void> };
}

/** Stands around the step in which lazily loaded modules, already scanned, are instantiated. */
export function watchLazyLoads(
  lazyModuleLoader: unknown,
  around: (modules: NestModule[], instantiate: () => Promise<void>) => Promise<void>,
): void {
  const { instanceLoader } = lazyModuleLoader as InternalLazyLoader;
  const createInstances = instanceLoader.createInstances.bind(instanceLoader);
  instanceLoader.createInstances = (modules) => around([...modules.values()], () => createInstances(modules));
}
