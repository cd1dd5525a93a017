import { types } from 'node:util';
import { isObservable } from 'rxjs';
import { ownProperty } from '../reflect/objects.js';
import { isGenerator } from './generators.js';
import { isFollowedQuery } from './lazy-query.js';

/**
 * How a result ends. A `value` has ended already, as Subjects and streams have. A `promise` is any thenable that is
 * running, and a `query` one that starts when it is awaited.
 */
export type ResultKind = 'value' | 'promise' | 'query' | 'observable' | 'generator' | 'asyncGenerator';

interface Probe {
  then?: unknown;
  next?: unknown;
  operator?: unknown;
  [Symbol.asyncIterator]?: unknown;
}

export function kindOf(result: unknown): ResultKind {
  if (typeof result !== 'object' || result === null) return 'value';
  try {
    return result instanceof Promise && result.then === Promise.prototype.then
      ? 'promise'
      : kindOfObject(result);
  } catch {
    // A proxy that refuses to be read is none of the other kinds.
    return 'value';
  }
}

function kindOfObject(result: Probe): ResultKind {
  if (typeof result.then === 'function') return isRunning(result) ? 'promise' : 'query';
  const hasNext = typeof result.next === 'function';
  if (hasNext && isGenerator(result)) return result[Symbol.asyncIterator] ? 'asyncGenerator' : 'generator';
  // `subject.pipe(...)` has a `next` too, but its operator shows that it was made to be read.
  return isObservable(result) && (!hasNext || (result as Probe).operator) ? 'observable' : 'value';
}

/** A thenable is taken to be lazy, so that it is never started by mistake, unless it is a promise or holds one. */
function isRunning(thenable: object): boolean {
  // The queries of postgres.js extend Promise, and start only when they are awaited or executed.
  if (isFollowedQuery(thenable) || 'execute' in thenable) return false;
  // Only work that is running can be killed, as the process of execa can.
  if (thenable instanceof Promise || 'kill' in thenable) return true;
  // Bluebird, or the Promise of another `vm` context.
  const type = thenable.constructor as Partial<PromiseConstructor> | undefined;
  if (typeof type?.resolve === 'function' && typeof type.all === 'function') return true;
  // neverthrow's ResultAsync. A builder has many fields, and may hold a promise for another reason.
  const fields = types.isProxy(thenable) ? [] : Object.keys(thenable);
  return fields.length <= 2 && fields.some((field) => types.isPromise(ownProperty(thenable, field)?.value));
}

export function isThenable(value: unknown): value is PromiseLike<unknown> {
  return typeof value === 'object' && value !== null && typeof (value as Probe).then === 'function';
}
