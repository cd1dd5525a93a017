import { AsyncResource } from 'node:async_hooks';

/** Runs work inside some async context. */
export type Enter = <Result>(work: () => Result) => Result;

/**
 * Returns a function that runs work in the current async context, even if a queue or a stream calls it from another.
 */
export function captureContext(): Enter {
  const resource = new AsyncResource('Advice');
  return (work) => resource.runInAsyncScope(work);
}

/** Runs work in whatever context is current. */
export const stayInContext: Enter = (work) => work();
