import { AsyncResource } from 'node:async_hooks';

/** Runs work inside some async context. */
export type Enter = <Result>(work: () => Result) => Result;

/** The way back into the present context, for work that a queue or another stream will set off. */
export function captureContext(): Enter {
  const resource = new AsyncResource('Advice');
  return (work) => resource.runInAsyncScope(work);
}

/** Runs work in whatever context is current. */
export const stayInContext: Enter = (work) => work();
