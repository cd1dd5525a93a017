import type { Observable } from 'rxjs';
import { kindOf } from '../support/result-kind.js';
import { withExtrasOf } from '../support/stand-ins.js';
import type { Returns } from './advice.js';
import { Exit } from './exit.js';
import { failAs } from './failure.js';
import { followGenerator } from './generator-result.js';
import type { Invocation } from './invocation.js';
import { followObservable } from './observable-result.js';

/** Runs the after-hooks when the result ends, and returns a result of the same kind. */
export function follow(result: unknown, call: Invocation, returns: Returns): unknown {
  switch (kindOf(result, returns === 'promise')) {
    case 'value':
      return followValue(result, call, returns);
    case 'promise':
      return followPromise(result as PromiseLike<unknown>, call);
    case 'observable':
      return followObservable(result as Observable<unknown>, call);
    case 'generator':
      return followGenerator(result as object, call, false);
    case 'asyncGenerator':
      return followGenerator(result as object, call, true);
  }
}

/** Runs the after-hooks for a synchronous throw of the method, which stays synchronous. */
export function followThrow(error: unknown, call: Invocation | undefined, returns: Returns): unknown {
  const exit = new Exit(call, 'failure', error, false);
  void exit.run();
  const last = exit.failure?.error;
  if (Object.is(last, error)) throw error;
  return failAs(returns, last);
}

/** Fails a call on behalf of a hook, in sight of the advice from `call` outwards. */
export function refuse(error: unknown, call: Invocation | undefined, returns: Returns): unknown {
  if (returns === 'unknown') return followThrow(error, call, returns);
  const failed = failAs(returns, error);
  return call ? follow(failed, call, returns) : failed;
}

function followValue(result: unknown, call: Invocation, returns: Returns): unknown {
  const exit = new Exit(call, 'success', result, false);
  void exit.run();
  const { failure } = exit;
  return failure === undefined ? result : failAs(returns, failure.error);
}

function followPromise(result: PromiseLike<unknown>, call: Invocation): Promise<unknown> {
  const promise: Promise<unknown> = result instanceof Promise ? result : Promise.resolve(result);
  const followed = promise.then(
    (value) => new Exit(call, 'success', value, true).finish(),
    (error: unknown) => new Exit(call, 'failure', error, true).finish(),
  );
  return promise === result ? withExtrasOf(result, followed) : followed;
}
