import { types } from 'node:util';
import { isObservable } from 'rxjs';
import { isGenerator } from './generators.js';
import { isFollowedQuery } from './lazy-query.js';

/** How a result ends. A `value` has ended already, as Subjects and streams have. A `query` starts when it is awaited. */
export type ResultKind = 'value' | 'promise' | 'query' | 'observable' | 'generator' | 'asyncGenerator';

interface Probe {
  then?: unknown;
  next?: unknown;
  operator?: unknown;
  [Symbol.asyncIterator]?: unknown;
}

/** @param followsThenables if not, a thenable that is no Promise counts as a value */
export function kindOf(result: unknown, followsThenables = true): ResultKind {
  if (typeof result !== 'object' || result === null) return 'value';
  try {
    return result instanceof Promise && result.then === Promise.prototype.then
      ? 'promise'
      : kindOfObject(result, followsThenables);
  } catch {
    // A proxy that refuses to be read is none of the other kinds.
    return 'value';
  }
}

function kindOfObject(result: Probe, followsThenables: boolean): ResultKind {
  if (typeof result.then === 'function') {
    if (!followsThenables && !(result instanceof Promise) && !types.isPromise(result)) return 'value';
    return isLazy(result) ? 'query' : 'promise';
  }
  const hasNext = typeof result.next === 'function';
  if (hasNext && isGenerator(result)) {
    return result[Symbol.asyncIterator] ? 'asyncGenerator' : 'generator';
  }
  // `subject.pipe(...)` has a `next` too, but its operator shows that it was made to be read.
  return isObservable(result) && (!hasNext || (result as Probe).operator) ? 'observable' : 'value';
}

/** A promise of a library such as Bluebird is under way already. The queries of postgres.js extend Promise, and are not. */
function isLazy(thenable: object): boolean {
  if (isFollowedQuery(thenable)) return true;
  const type = thenable.constructor as Partial<PromiseConstructor> | undefined;
  return typeof type?.resolve !== 'function' || typeof type.all !== 'function' || 'execute' in thenable;
}

export function isThenable(value: unknown): value is PromiseLike<unknown> {
  return typeof value === 'object' && value !== null && typeof (value as Probe).then === 'function';
}
