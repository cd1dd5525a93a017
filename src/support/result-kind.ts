import { types } from 'node:util';
import { isObservable } from 'rxjs';

/** How a result ends. A `value` has ended already: that includes Subjects, streams and bare thenables. */
export type ResultKind = 'value' | 'promise' | 'observable' | 'generator' | 'asyncGenerator';

interface Probe {
  then?: unknown;
  next?: unknown;
  operator?: unknown;
  [Symbol.asyncIterator]?: unknown;
}

/** @param promised whether the method is known to return a Promise, so that any thenable counts as one */
export function kindOf(result: unknown, promised: boolean): ResultKind {
  if (typeof result !== 'object' || result === null) return 'value';
  try {
    return result instanceof Promise ? 'promise' : kindOfObject(result, promised);
  } catch {
    // A proxy that refuses to be read is none of the other kinds.
    return 'value';
  }
}

function kindOfObject(result: Probe, promised: boolean): ResultKind {
  if (typeof result.then === 'function') return promised || types.isPromise(result) ? 'promise' : 'value';
  const hasNext = typeof result.next === 'function';
  if (hasNext && types.isGeneratorObject(result)) {
    return (result as Probe)[Symbol.asyncIterator] ? 'asyncGenerator' : 'generator';
  }
  // `subject.pipe(...)` has a `next` too, but its operator shows that it was made to be read.
  return isObservable(result) && (!hasNext || (result as Probe).operator) ? 'observable' : 'value';
}

export function isThenable(value: unknown): value is PromiseLike<unknown> {
  return typeof value === 'object' && value !== null && typeof (value as Probe).then === 'function';
}
