import { captureContext } from '../context/capture-context.js';
import { warnOnce } from '../logging/say-once.js';
import { followQuery } from '../results/lazy-query.js';
import { Exit } from './exit.js';
import type { Invocation } from './invocation.js';

/** Runs the after-hooks each time that the caller has run a lazy query, in the async context of the call. */
export function followQueryResult(query: object, call: Invocation): object {
  const asCalled = captureContext();
  return followQuery(query, {
    run(start) {
      const outcome = start();
      return asCalled(() => Exit.after(outcome, call));
    },
    lose() {
      warnOnce(
        call.link.reporter,
        `The advice on ${call.className}#${call.methodName} cannot see how its query ends, because the caller passed ` +
          'it on, as a cursor, a subquery or part of a batch. The call counts as cancelled. Await the query in an ' +
          'async method, or put the advice on the method that runs it.',
      );
      void asCalled(() => new Exit(call, 'cancelled', undefined, true).run());
    },
  });
}
