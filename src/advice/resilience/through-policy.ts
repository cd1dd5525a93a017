import { TaskCancelledError } from 'cockatiel';
import { isObservable, Observable, of, takeUntil } from 'rxjs';
import type { AroundCall, Site } from '../../core.js';
import { captureContext } from '../../support/async-context.js';
import { followQuery } from '../../support/queries/follow-query.js';
import { kindOf } from '../../support/result-kind.js';
import { warnOfUnguardedRun } from '../shared/queries.js';
import { currentSignal, onAbort, withSignal } from '../shared/signal.js';

/** One run of the method. A policy that has a signal of its own passes it, and it becomes the current one. */
export type Work = (signal?: AbortSignal) => Promise<unknown>;

/** Runs the work as often as a policy sees fit. `signal` aborts when the caller has stopped waiting. */
export type Execute = (work: Work, signal: AbortSignal | undefined) => Promise<unknown>;

/** What an Observable's run resolves with, as opposed to a fallback value. */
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
}

/** Policies work on promises. An Observable takes part from each subscription until it ends. */
export function throughPolicy(call: AroundCall, method: GuardedMethod, execute: Execute): unknown {
  // A queue starts a waiting call from within the one that has just ended.
  const asCalled = captureContext();
  const inContext = (signal: AbortSignal | undefined, work: () => unknown): unknown =>
    asCalled(() => (signal ? withSignal(signal, work) : work()));
  const signalAtCall = currentSignal();
  const guarded = (first?: () => unknown): Promise<unknown> =>
    execute(async (signal) => {
      const run = first ?? (() => call.proceed());
      first = undefined;
      return await inContext(signal, run);
    }, currentSignal() ?? signalAtCall);

  if (method.returns === 'promise') {
    let query: object | undefined;
    let isInCall = true;
    const unlessQuery = (): unknown => {
      const result = call.proceed();
      if (!isInCall || kindOf(result) !== 'query') return result;
      query = result as object;
      return undefined;
    };
    const outcome = method.givesQueries ? unlessQuery() : guarded(unlessQuery);
    isInCall = false;
    if (!query && method.givesQueries) {
      warnOfUnguardedRun(call, method.advisor, 'it gave a promise where it had given a query');
    }
    method.givesQueries = query !== undefined;
    if (!query) return outcome;
    return followQuery(query, {
      run(start, kind) {
        if (kind === 'asBuilt' || (kind === 'altered' && !method.mayReplaceRun)) {
          return Promise.resolve(outcome).then(() => guarded(start));
        }
        warnOfUnguardedRun(call, method.advisor);
        return start();
      },
      lose: () => warnOfUnguardedRun(call, method.advisor),
    });
  }

  return new Observable((subscriber) => {
    const gone = new AbortController();
    const outer = currentSignal() ?? signalAtCall;
    subscriber.add(onAbort(outer, () => gone.abort(outer!.reason)));
    subscriber.add(() => gone.abort());
    const work: Work = (signal) =>
      new Promise((resolve, reject) => {
        const stopped = new Observable<void>((notifier) => {
          notifier.add(onAbort(signal, () => notifier.error(new TaskCancelledError())));
          const stop = (): void => notifier.next();
          subscriber.add(stop);
          return () => subscriber.remove(stop);
        });
        const source = new Observable((inner) => {
          const subscribe = (): Promise<void> =>
            new Promise(
              (end) => (inner.add(() => end()), (call.proceed() as Observable<unknown>).subscribe(inner)),
            );
          (inContext(signal, subscribe) as Promise<void>).catch((error: unknown) => inner.error(error));
        });
        source.pipe(takeUntil(stopped)).subscribe({
          next: (value) => subscriber.next(value),
          error: reject,
          complete: () => resolve(STREAMED),
        });
      });
    execute(work, gone.signal).then(
      (value) =>
        value === STREAMED
          ? subscriber.complete()
          : (isObservable(value) ? value : of(value)).subscribe(subscriber),
      (error: unknown) => subscriber.error(error),
    );
  });
}
