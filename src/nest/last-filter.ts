import type { ExceptionFilter } from '@nestjs/common';
import type { ExternalContextCreator } from '@nestjs/core';
import { warnOnce } from '../logging/say-once.js';
import { definesAll, lineageOf, type Method } from '../reflect/objects.js';

/** Nest's `BaseExceptionFilterContext`, which lists the filters of a handler for every transport. */
interface FilterContext {
  readonly container?: object;
  createContext: (this: FilterContext, ...args: unknown[]) => unknown[];
  createConcreteContext(filters: ExceptionFilter[]): unknown[];
}

const lastFilterByContainer = new WeakMap<object, ExceptionFilter>();
const patchedPrototypes = new WeakSet<object>();

/**
 * Gives every handler of the app a filter that Nest tries after all the user's own. A global filter would not do: it
 * comes before some of the user's, and reaches neither gateways nor the microservices of a hybrid app.
 */
export function addLastFilter(creator: ExternalContextCreator, filter: ExceptionFilter): void {
  const context = Reflect.get(creator, 'filtersContextCreator') as FilterContext | undefined;
  const basePrototype = lineageOf(context ?? {}).find((ancestor) =>
    definesAll(ancestor, ['createConcreteContext']),
  );
  if (!context?.container || !basePrototype || !('createContext' in basePrototype)) {
    return warnOnce(
      creator,
      'On this version of Nest, a timeout or a refused call has its status only over HTTP. Upgrade nestjs-advisor.',
    );
  }
  lastFilterByContainer.set(context.container, filter);
  if (!patchedPrototypes.has(basePrototype)) patchCreateContext(basePrototype as FilterContext);
}

function patchCreateContext(prototype: FilterContext): void {
  patchedPrototypes.add(prototype);
  const { createContext } = prototype;
  prototype.createContext = function (...args) {
    const filters = createContext.apply(this, args);
    const last = lastFilterByContainer.get(this.container!);
    // Nest tries the list from its end.
    return last ? [...this.createConcreteContext([last]), ...filters] : filters;
  };
}

/** Replaces the errors of the handlers that Nest runs without any filter, as it does GraphQL's field resolvers. */
export function mapUnfilteredErrors(
  creator: ExternalContextCreator,
  map: (error: unknown, contextType: unknown) => unknown,
): void {
  const create = creator.create.bind(creator) as Method;
  Reflect.set(creator, 'create', (...args: unknown[]) => {
    const handler = create(...args) as Method;
    const [enhancers, contextType] = args.slice(7) as [{ filters?: boolean } | undefined, unknown];
    if (!enhancers || enhancers.filters) return handler;
    const rethrow = (error: unknown): never => {
      throw map(error, contextType);
    };
    return (...given: unknown[]) => Promise.resolve(handler(...given)).catch(rethrow);
  });
}
