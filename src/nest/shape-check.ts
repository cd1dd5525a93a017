import { ModuleRef } from '@nestjs/core';
import { AdvisorError } from '../errors/advisor.error.js';
import { isObject } from '../reflect/objects.js';
import {
  moduleRefOf,
  STATIC_CONTEXT,
  staticRecordOf,
  tokenName,
  type NestModule,
  type Provider,
} from './internals.js';
import { assume } from './unsupported.js';

type Shape = Readonly<Record<string, 'string' | 'number' | 'boolean' | 'function' | 'object'>>;

const PROVIDER: Shape = {
  id: 'string',
  host: 'object',
  metatype: 'function',
  inject: 'object',
  isTransient: 'boolean',
  getInstanceByContextId: 'function',
  createPrototype: 'function',
  isDependencyTreeStatic: 'function',
  isDependencyTreeDurable: 'function',
  getEnhancersMetadata: 'function',
  addEnhancerMetadata: 'function',
  getStaticTransientInstances: 'function',
};

const MODULE: Shape = {
  name: 'string',
  metatype: 'function',
  container: 'object',
  providers: 'object',
  controllers: 'object',
  injectables: 'object',
  middlewares: 'object',
  imports: 'object',
  exports: 'object',
  distance: 'number',
  isGlobal: 'boolean',
  addProvider: 'function',
  createModuleReferenceType: 'function',
};

/**
 * The module that a factory provider is declared in. Throws unless the container has the members that this folder uses.
 */
export function moduleOfFactory(factory: Provider | undefined): NestModule {
  requireShape("a factory's InstanceWrapper", factory, PROVIDER);
  const coreModule = factory.host!;
  requireShape('a module', coreModule, MODULE);
  requireShape('the container', coreModule.container, {
    getModules: 'function',
    getInternalCoreModuleRef: 'function',
  });
  if (
    !coreModule.providers.has(ModuleRef) &&
    [...coreModule.providers.keys()].map(tokenName).includes(ModuleRef.name)
  ) {
    throw new AdvisorError(
      'There are two copies of @nestjs/core in this app: one has started it, and nestjs-advisor imports the other. ' +
        'Install it once ("npm ls @nestjs/core" and "npm dedupe" help), and do not link the folder of a package.',
    );
  }
  requireShape('the static context', STATIC_CONTEXT, { id: 'number' });
  assume(
    factory.getInstanceByContextId.length === 2,
    'a record is found by its context and its inquirer alone',
  );
  requireShape("an instance's record", staticRecordOf(factory), { donePromise: 'object' });
  requireShape(
    "a module's providers",
    { ModuleRef: coreModule.providers.get(ModuleRef) },
    { ModuleRef: 'object' },
  );
  requireShape('ModuleRef', moduleRefOf(coreModule), {
    create: 'function',
    resolve: 'function',
    injector: 'object',
  });
  requireShape('the injector', moduleRefOf(coreModule).injector, {
    loadPrototype: 'function',
    loadInjectable: 'function',
    loadPerContext: 'function',
  });
  return coreModule;
}

export function requireShape(what: string, value: unknown, shape: Shape): asserts value is object {
  for (const [member, type] of Object.entries(shape)) {
    const actual: unknown = isObject(value) ? Reflect.get(value, member) : undefined;
    assume(typeof actual === type && actual !== null, `${what} has "${member}"`);
  }
}
