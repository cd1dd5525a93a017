import type { ArgumentsHost, ExceptionFilter } from '@nestjs/common';
import type { ExternalContextCreator } from '@nestjs/core';
import { isLibraryErrorClass } from '../errors/concealed-errors.js';
import { GivesWay } from '../errors/global-filter.js';
import { definesAll, isObject, lineageOf, type Class, type Method } from '../reflect/objects.js';

/** Nest's `BaseExceptionFilterContext`, which lists the filters of a handler for every transport. */
interface FilterContext {
  readonly container?: object;
  createContext: (this: FilterContext, ...args: unknown[]) => ListedFilter[];
  createConcreteContext(filters: ExceptionFilter[]): ListedFilter[];
}

interface ListedFilter {
  readonly func: (error: unknown, host: ArgumentsHost) => unknown;
  readonly exceptionMetatypes: readonly Class[];
}

/** Gives the error to pass to a filter. `caught` is what that filter's `@Catch` lists. */
export type BeforeFilter = (
  error: unknown,
  host: ArgumentsHost,
  facts: { caught: readonly Class[]; isEventHandler: boolean },
) => unknown;

/** What `@EventPattern` sets on a handler. */
export const HANDLER_TYPE = { key: 'microservices:handler_type', event: 2 };

const lastFilterByContainer = new WeakMap<object, { filter: ExceptionFilter; beforeFilter: BeforeFilter }>();
const patchedPrototypes = new WeakSet<object>();

/**
 * Gives every handler of the app a filter that Nest tries after all the user's own. A global filter would not do: it
 * comes before some of the user's, and reaches neither gateways nor the microservices of a hybrid app.
 * @param beforeFilter runs before whichever filter Nest chooses
 * @returns a function that takes the filter away again
 */
export function addLastFilter(
  creator: ExternalContextCreator,
  filter: ExceptionFilter,
  beforeFilter: BeforeFilter,
): () => void {
  const context = Reflect.get(creator, 'filtersContextCreator') as FilterContext | undefined;
  const basePrototype = lineageOf(context ?? {}).find((ancestor) =>
    definesAll(ancestor, ['createConcreteContext']),
  );
  const container = context?.container;
  // `checkHandlers` finds that the filter is missing, and warns.
  if (!container || !basePrototype || !('createContext' in basePrototype)) return () => {};
  lastFilterByContainer.set(container, { filter, beforeFilter });
  if (!patchedPrototypes.has(basePrototype)) patchCreateContext(basePrototype as FilterContext);
  return () => lastFilterByContainer.delete(container);
}

function patchCreateContext(prototype: FilterContext): void {
  patchedPrototypes.add(prototype);
  const { createContext } = prototype;
  prototype.createContext = function (...args) {
    const filters = createContext.apply(this, args);
    const last = lastFilterByContainer.get(this.container!);
    if (!last) return filters;
    const handler = args[1];
    // Nest tries the list from its end.
    return [...this.createConcreteContext([last.filter]), ...filters].map((listed) => ({
      ...listed,
      func(error, host) {
        const isEventHandler =
          isObject(handler) && Reflect.getMetadata(HANDLER_TYPE.key, handler) === HANDLER_TYPE.event;
        const chosen = (givesWay(listed) && filters.findLast((other) => namesError(other, error))) || listed;
        const facts = { caught: chosen.exceptionMetatypes, isEventHandler };
        return chosen.func(last.beforeFilter(error, host, facts), host);
      },
    }));
  };
}

function givesWay({ exceptionMetatypes }: ListedFilter): boolean {
  return exceptionMetatypes.includes(GivesWay);
}

/** Whether the filter is one of the app's, and catches the error by one of the library's classes. */
function namesError(filter: ListedFilter, error: unknown): boolean {
  return (
    !givesWay(filter) &&
    filter.exceptionMetatypes.some((type) => error instanceof type && isLibraryErrorClass(type))
  );
}

/** Replaces what a GraphQL resolver throws, and an error that a filter returns. Nest runs field resolvers without filters. */
export function mapResolverErrors(creator: ExternalContextCreator, map: (error: unknown) => unknown): void {
  const create = creator.create.bind(creator) as Method;
  const rethrow = (error: unknown): never => {
    throw map(error);
  };
  const mapReturned = (result: unknown): unknown => {
    if (result instanceof Error) return map(result);
    if (result instanceof Promise) return result.then(mapReturned, rethrow);
    // Each item of a list can fail by itself, as those from a DataLoader do.
    const mayFail = (item: unknown): boolean => item instanceof Error || item instanceof Promise;
    return Array.isArray(result) && result.some(mayFail) ? result.map(mapReturned) : result;
  };
  Reflect.set(creator, 'create', (...args: unknown[]) => {
    const handler = create(...args) as Method;
    const contextType = args[8];
    if (contextType !== 'graphql') return handler;
    return (...given: unknown[]) => Promise.resolve(handler(...given)).then(mapReturned, rethrow);
  });
}
