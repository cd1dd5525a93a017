import { TaskCancelledError } from 'cockatiel';
import { defer, isObservable, Observable, of, takeUntil } from 'rxjs';
import type { AroundCall, Site } from '../../core.js';
import { captureContext, type Enter } from '../../context/capture-context.js';
import { followQuery } from '../../results/lazy-query.js';
import { kindOf } from '../../results/result-kind.js';
import { warnOfUnguardedRun } from '../../results/wrap-result.js';
import { currentSignal, onAbort } from '../../context/signal.js';

/**
 * One run of the method.
 * @param enter puts the method into the policy's own async context
 * @param stop ends a subscription, for a policy that has a signal of its own
 */
export type Work = (enter?: Enter, stop?: AbortSignal) => Promise<unknown>;

/** Runs the work as often as a policy sees fit. `signal` aborts when the caller has stopped waiting. */
export type Execute = (work: Work, signal: AbortSignal | undefined) => Promise<unknown>;

/** What a run resolves with if it shows nothing: it only built a query, or its subscriber left before any value. */
export const NO_OUTCOME = Symbol('no outcome');
/** What an Observable's run resolves with otherwise, as opposed to a fallback value. */
const STREAMED = Symbol('streamed');

/** What a policy needs to know of a method. */
export interface GuardedMethod {
  /** The decorator's name. */
  readonly advisor: string;
  readonly returns: Site['returns'];
  /** Whether the policy may run the work again or answer in its place, which would not do for an altered query. */
  readonly mayReplaceRun: boolean;
  /** Whether its last call gave a lazy query. Such a method is called at once, and the policy waits for the run. */
  givesQueries?: boolean;
  /** Settles when the policy is done with the call that showed this. Every run waits for it, which keeps their order. */
  firstQueryBuilt?: Promise<unknown>;
}

/** Policies work on promises. An Observable takes part from each subscription until it ends. */
export function throughPolicy(call: AroundCall, method: GuardedMethod, execute: Execute): unknown {
  return method.returns === 'promise' ? guardPromise(call, method, execute) : guardObservable(call, execute);
}

function guardPromise(call: AroundCall, method: GuardedMethod, execute: Execute): unknown {
  let query: object | undefined;
  let isInCall = true;
  const proceed = (): unknown => {
    const result = call.proceed();
    if (!isInCall || kindOf(result) !== 'query') return result;
    query = result as object;
    return NO_OUTCOME;
  };
  const outcome = method.givesQueries
    ? proceed()
    : execute((enter) => settle(proceed, enter), currentSignal());
  isInCall = false;
  if (!query && method.givesQueries) {
    warnOfUnguardedRun(call, method.advisor, 'it gave a promise where it had given a query');
  }
  // Nothing has run yet, and the run will meet the policy again, so a refusal now does not matter.
  if (query && !method.givesQueries) method.firstQueryBuilt = Promise.resolve(outcome).catch(() => undefined);
  method.givesQueries = query !== undefined;
  return query ? guardQuery(query, call, method, execute) : outcome;
}

function settle(run: () => unknown, enter: Enter | undefined): Promise<unknown> {
  try {
    return enter ? enter(() => Promise.resolve(run())) : Promise.resolve(run());
  } catch (error) {
    return Promise.reject(error);
  }
}

function guardQuery(query: object, call: AroundCall, method: GuardedMethod, execute: Execute): object {
  const asCalled = captureContext();
  return followQuery(query, {
    async run(start, kind) {
      if (kind === 'started' || (kind === 'altered' && method.mayReplaceRun)) {
        warnOfUnguardedRun(call, method.advisor);
        return start();
      }
      await method.firstQueryBuilt;
      let runs = 0;
      return execute(
        (enter) =>
          runs++ === 0 ? settle(start, enter) : asCalled(() => settle(() => call.proceed(), enter)),
        currentSignal(),
      );
    },
    lose: () => warnOfUnguardedRun(call, method.advisor),
  });
}

function guardObservable(call: AroundCall, execute: Execute): Observable<unknown> {
  const asCalled = captureContext();
  const signalAtCall = currentSignal();
  return new Observable((subscriber) => {
    const gone = new AbortController();
    const outer = currentSignal() ?? signalAtCall;
    subscriber.add(onAbort(outer, () => gone.abort(outer!.reason)));
    subscriber.add(() => gone.abort());
    const subscribe = (stop: AbortSignal | undefined): Promise<unknown> =>
      new Promise((resolve, reject) => {
        let hasEmitted = false;
        const stopped = new Observable<void>((notifier) => {
          notifier.add(onAbort(stop, () => notifier.error(new TaskCancelledError())));
          const leave = (): void => notifier.next();
          subscriber.add(leave);
          return () => subscriber.remove(leave);
        });
        defer(() => call.proceed() as Observable<unknown>)
          .pipe(takeUntil(stopped))
          .subscribe({
            next: (value) => ((hasEmitted = true), subscriber.next(value)),
            error: reject,
            complete: () => resolve(subscriber.closed && !hasEmitted ? NO_OUTCOME : STREAMED),
          });
      });
    const work: Work = (enter, stop) => asCalled(() => settle(() => subscribe(stop), enter));
    execute(work, gone.signal).then(
      (value) =>
        value === STREAMED
          ? subscriber.complete()
          : (isObservable(value) ? value : of(value)).subscribe(subscriber),
      (error: unknown) => subscriber.error(error),
    );
  });
}
