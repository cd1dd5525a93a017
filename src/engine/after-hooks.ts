import type { Observable } from 'rxjs';
import type { ResultKind } from '../results/result-kind.js';
import type { Returns } from './advice.js';
import { Exit } from './exit.js';
import { failAs } from './failure.js';
import { followGenerator } from './generator-result.js';
import type { Invocation } from './invocation.js';
import { followObservable } from '../results/end-of-result.js';
import { followQueryResult } from './query-result.js';

/** Runs the after-hooks when a result that its caller has to run or read ends, and returns a result of the same kind. */
export function followLazyResult(
  result: unknown,
  kind: Exclude<ResultKind, 'value' | 'promise'>,
  call: Invocation,
): unknown {
  if (kind === 'query') return followQueryResult(result as object, call);
  if (kind === 'observable') return followObservable(result as Observable<unknown>, call);
  return followGenerator(result as object, call, kind === 'asyncGenerator');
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
  if (!call) return failed;
  return returns === 'promise'
    ? Exit.after(failed as Promise<never>, call)
    : followLazyResult(failed, returns, call);
}
