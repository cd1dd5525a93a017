import { throwError, type Observable } from 'rxjs';
import { captureContext, stayInContext, type Enter } from '../async/capture-context.js';
import { type Call, type Returns } from '../engine/advice.js';
import { warnOnce } from '../logging/say-once.js';
import { followQuery, type QueryFollower } from './lazy-query.js';
import { withLateTeardown } from './observables.js';
import { kindOf } from './result-kind.js';

/** Wraps a promise, or one run of a lazy query. `start` returns the promise, or starts the query. */
type AroundPromise = (start: () => Promise<unknown>, inCallContext: Enter) => Promise<unknown>;

/**
 * What an advice does with each kind of asynchronous result. It is for advice that also fits synchronous methods, and
 * so cannot use `aroundRun`. `inCallContext` runs work in the async context of the call.
 */
interface ResultHandlers {
  /** The decorator's name, for warnings. */
  readonly advice: string;
  promise: AroundPromise;
  /** For advice that neither repeats a query nor answers for it, and so also fits one that the caller has built on. */
  anyQuery?: AroundPromise;
  observable(source: Observable<unknown>, inCallContext: Enter): Observable<unknown>;
  generator?(generator: object, isAsync: boolean, inCallContext: Enter): object;
}

/** Hands the method's result to the handler for its kind. A plain value is given back as it is. */
export function wrapResult(call: Call, result: unknown, handlers: ResultHandlers): unknown {
  const kind = kindOf(result);
  if (kind === 'value') return result;
  if (kind === 'promise') return handlers.promise(() => Promise.resolve(result), stayInContext);

  const inCallContext = captureContext();
  if (kind === 'observable') {
    return handlers.observable(withLateTeardown(result as Observable<unknown>), inCallContext);
  }
  if (kind !== 'query') {
    return handlers.generator?.(result as object, kind === 'asyncGenerator', inCallContext) ?? result;
  }

  const { anyQuery, promise, advice } = handlers;
  const follower = onlyAsBuilt(call, advice, (start) => promise(start, inCallContext));
  return followQuery(
    result as object,
    anyQuery ? { ...follower, run: (start) => anyQuery(start, inCallContext) } : follower,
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

/**
 * Warns that the advice did not apply to a query.
 * @param oncePer an object of one app, for which each method's warning is given once
 */
export function warnOfUnadvisedRun(
  oncePer: object,
  advice: string,
  { className, methodName }: Call,
  reason = 'its caller built further on the query, or ran it without await',
): void {
  warnOnce(
    oncePer,
    `${advice} did not apply to a call of ${className}#${methodName}, because ${reason}. ` +
      'Finish the query inside the method, and make the method async.',
  );
}

/** Fails in the way that callers of such a method expect. */
export function failAs(returns: Returns, error: unknown): unknown {
  if (returns === 'promise') return Promise.reject(error);
  if (returns === 'observable') return throwError(() => error);
  throw error;
}
