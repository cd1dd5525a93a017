import { Inspector, InspectorModule, type CallTree, type WatchOptions } from 'nestjs-advisor/inspector';
import { boot, type Setup } from '../support/app.js';

/** Boots an app with the inspector. `record` watches the classes while `work` runs. */
export async function bootInspected(classes: any[], { imports = [], ...setup }: Setup = {}) {
  const app = await boot(classes, { ...setup, imports: [...imports, InspectorModule.forRoot()] });
  const inspector = app.get(Inspector);
  const record = async (work: () => unknown, options: WatchOptions = {}, selector: object = { classes }) => {
    const stop = new AbortController();
    const trees = inspector.watch(selector, { ...options, signal: stop.signal });
    try {
      await work();
    } finally {
      stop.abort();
    }
    return trees;
  };
  return { app, inspector, record };
}

/** A tree in short, as `outer(first, second!failure[retry])`. */
export function shapeOf({ methodName, outcome, events, children }: CallTree): string {
  return [
    methodName,
    outcome === 'success' ? '' : `!${outcome}`,
    events.length > 0 ? `[${events.map(({ type }) => type).join(' ')}]` : '',
    children.length > 0 ? `(${children.map(shapeOf).join(', ')})` : '',
  ].join('');
}

export const callsIn = (tree: CallTree): CallTree[] => [tree, ...tree.children.flatMap(callsIn)];
