import type { ExternalContextCreator } from '@nestjs/core';
import { HandlerProbe, OWN_ANSWER } from './handler-probe.js';
import { addLastFilter, HANDLER_TYPE } from './last-filter.js';
import { warnUnless } from './unsupported.js';

/** What Nest was seen to do with the probe's handler. */
interface Seen {
  contextType?: string;
  isEventHandler?: boolean;
  isApplied?: boolean;
}

/**
 * Has Nest run one failing handler, and warns of each hook around handlers that has no effect.
 * @returns whether `addLastFilter` can be used
 */
export async function checkHandlers(creator: ExternalContextCreator, probe: HandlerProbe): Promise<boolean> {
  const seen: Seen = {};
  const removeFilter = addLastFilter(creator, { catch: () => 'another answer' }, (error, host, facts) => {
    seen.contextType = host.getType();
    seen.isEventHandler = facts.isEventHandler;
    return error;
  });
  // The warnings below say what a failure here means for the app.
  const answer = await runHandler(creator, probe, seen).catch((error: unknown) => error);
  removeFilter();
  const hasFilter = seen.contextType !== undefined;
  warnUnless(
    hasFilter,
    creator,
    'each handler gets its filters from "createContext"',
    'a timeout or a refused call has its status only over HTTP',
  );
  if (!hasFilter) return false;
  warnUnless(
    answer === OWN_ANSWER,
    creator,
    'the filters of a handler are tried from the last to the first',
    "the app's filters may not be asked about a timeout or a refused call",
  );
  warnUnless(
    seen.isEventHandler === true,
    creator,
    'the second argument of "createContext" is the handler',
    'a timeout or a refused call in an event handler may not be logged',
  );
  warnUnless(
    seen.contextType === 'graphql',
    creator,
    'the ninth argument of ExternalContextCreator.create is the type of context',
    'a GraphQL client may see the message of a timeout or a refused call',
  );
  warnUnless(
    seen.isApplied === true,
    creator,
    'a handler is called with its own "apply" or "call"',
    'a handler misses the callbacks and pointcuts that are added once the app has begun to start',
  );
  return true;
}

async function runHandler(
  creator: ExternalContextCreator,
  probe: HandlerProbe,
  seen: Seen,
): Promise<unknown> {
  const { handle } = HandlerProbe.prototype;
  const applied = (): never => {
    seen.isApplied = true;
    return handle();
  };
  // A function for this app alone, which inherits the method's metadata.
  const handler = Object.assign((): never => handle(), { apply: applied, call: applied });
  Object.setPrototypeOf(handler, handle);
  Reflect.defineMetadata(HANDLER_TYPE.key, HANDLER_TYPE.event, handler);
  const defaults = [undefined, undefined, undefined, undefined, undefined] as const;
  return creator.create(probe as never, handler, 'handle', ...defaults, 'graphql')();
}
