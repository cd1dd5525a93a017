import type { Call } from '../engine/advice.js';
import { captureContext, type Enter } from '../context/capture-context.js';
import { warnOnce } from '../logging/say-once.js';
import { followQuery, type QueryFollower } from './lazy-query.js';
import { fullNameOf } from '../engine/method-checks.js';

/** @param asCalled leads back into the async context of the call, where the method is to be called again */
type RunAsBuilt = (start: () => Promise<unknown>, asCalled: Enter) => Promise<unknown>;

/** For advice that may repeat a query or answer in its place. Any other run reaches the database as it is. */
export function asBuiltOnly(call: Call, advisor: string, run: RunAsBuilt): QueryFollower {
  const asCalled = captureContext();
  return {
    run(start, kind) {
      if (kind === 'asBuilt') return run(start, asCalled);
      warnOfUnguardedRun(call, advisor);
      return start();
    },
    lose: () => warnOfUnguardedRun(call, advisor),
  };
}

export function whenAwaitedAsBuilt(query: object, call: Call, advisor: string, run: RunAsBuilt): object {
  return followQuery(query, asBuiltOnly(call, advisor, run));
}

/** Once for each method. The advice must have an object as `call.prepared`. */
export function warnOfUnguardedRun(
  call: Call,
  advisor: string,
  reason = 'its caller built further on the query, or ran it without await',
): void {
  warnOnce(
    call.prepared as object,
    `${advisor} did not apply to a call of ${fullNameOf(call)}, because ${reason}. ` +
      'Finish the query inside the method, and make the method async.',
  );
}
