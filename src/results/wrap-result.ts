import type { Observable } from 'rxjs';
import { captureContext, stayInContext, type Enter } from '../context/capture-context.js';
import type { Call } from '../engine/advice.js';
import { warnOnce } from '../logging/say-once.js';
import { followQuery, type QueryFollower } from './lazy-query.js';
import { kindOf } from './result-kind.js';

/** Stands around a promise, or around one run of a lazy query, which begins with `start`. */
type AroundPromise = (start: () => Promise<unknown>, asCalled: Enter) => Promise<unknown>;

/**
 * What an advice does with each form of asynchronous result. It is for advice that also fits synchronous methods, and
 * so cannot use `aroundRun`. `asCalled` leads back into the async context of the call.
 */
export interface ResultWrapper {
  /** The decorator's name, for warnings. */
  readonly advice: string;
  promise: AroundPromise;
  /** For advice that neither repeats a query nor answers for it, and so also fits one that the caller has built on. */
  anyQuery?: AroundPromise;
  observable(source: Observable<unknown>, asCalled: Enter): Observable<unknown>;
  generator?(generator: object, isAsync: boolean, asCalled: Enter): object;
}

/** Hands the method's result to the fitting function of the wrapper. A plain value is given back as it is. */
export function wrapResult(call: Call, result: unknown, wrapper: ResultWrapper): unknown {
  const kind = kindOf(result);
  if (kind === 'value') return result;
  if (kind === 'promise') return wrapper.promise(() => Promise.resolve(result), stayInContext);

  const asCalled = captureContext();
  if (kind === 'observable') return wrapper.observable(result as Observable<unknown>, asCalled);
  if (kind !== 'query') {
    return wrapper.generator?.(result as object, kind === 'asyncGenerator', asCalled) ?? result;
  }

  const { anyQuery, promise, advice } = wrapper;
  const follower = onlyAsBuilt(call, advice, (start) => promise(start, asCalled));
  return followQuery(
    result as object,
    anyQuery ? { ...follower, run: (start) => anyQuery(start, asCalled) } : follower,
  );
}

/**
 * For advice that may repeat a query or answer in its place, which is right only for the query that the method built.
 * Any other run reaches the database as it is, with a warning. The advice must have an object as `call.prepared`.
 */
export function onlyAsBuilt(
  call: Call,
  advice: string,
  run: (start: () => Promise<unknown>) => Promise<unknown>,
): QueryFollower {
  const warn = (): void => warnOfUnadvisedRun(call.prepared as object, advice, call);
  return {
    run(start, kind) {
      if (kind === 'asBuilt') return run(start);
      warn();
      return start();
    },
    lose: warn,
  };
}

/** Warns once for each method. @param scope something of one app */
export function warnOfUnadvisedRun(
  scope: object,
  advice: string,
  { className, methodName }: Call,
  reason = 'its caller built further on the query, or ran it without await',
): void {
  warnOnce(
    scope,
    `${advice} did not apply to a call of ${className}#${methodName}, because ${reason}. ` +
      'Finish the query inside the method, and make the method async.',
  );
}
