import { warnOnce } from '../logging/say-once.js';
import { followLazyResult, type EndOfCall } from '../results/end-of-result.js';
import { failAs } from '../results/wrap-result.js';
import type { Returns } from './advice.js';
import { Exit, type ExitClass } from './exit.js';
import type { LayerCall } from './layer-call.js';
import { fullNameOf } from '../options/method-checks.js';

/** The after-hooks of the layers from `call` outwards, for when the call's result has ended. */
export function afterHooksOf(call: LayerCall, OwnExit: ExitClass = Exit): EndOfCall {
  return {
    exit: (outcome, value, canWait) => new OwnExit(call, outcome, value, canWait),
    after: (promise) => OwnExit.after(promise, call),
    fullName: () => fullNameOf(call),
    queryLost: () =>
      warnOnce(
        call.layer.reporter,
        `The advice on ${fullNameOf(call)} cannot see how its query ends, because the caller passed ` +
          'it on, as a cursor, a subquery or part of a batch. The call counts as cancelled. Await the query in an ' +
          'async method, or put the advice on the method that runs it.',
      ),
  };
}

/** Runs the after-hooks for a synchronous throw of the method, which stays synchronous. */
export function followThrow(error: unknown, call: LayerCall | undefined, returns: Returns): unknown {
  const exit = new Exit(call, 'failure', error, false);
  void exit.run();
  const errorAfterHooks = exit.failure?.error;
  if (Object.is(errorAfterHooks, error)) throw error;
  return failAs(returns, errorAfterHooks);
}

/** Fails a call on behalf of a hook, and runs the after-hooks of the layers from `call` outwards. */
export function refuse(error: unknown, call: LayerCall | undefined, returns: Returns): unknown {
  if (returns === 'unknown') return followThrow(error, call, returns);
  const failed = failAs(returns, error);
  if (!call) return failed;
  return returns === 'promise'
    ? Exit.after(failed as Promise<never>, call)
    : followLazyResult(failed, returns, afterHooksOf(call));
}
