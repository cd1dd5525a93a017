import { TaskCancelledError } from 'cockatiel';
import { isObservable, Observable, of, takeUntil } from 'rxjs';
import type { AroundCall, Site } from '../../core.js';
import { captureContext } from '../../support/async-context.js';
import { currentSignal, onAbort, withSignal } from '../shared/signal.js';

/** One run of the method. A policy that has a signal of its own passes it, and it becomes the current one. */
export type Work = (signal?: AbortSignal) => Promise<unknown>;

/** Runs the work as often as a policy sees fit. `signal` aborts when the caller has stopped waiting. */
export type Execute = (work: Work, signal: AbortSignal | undefined) => Promise<unknown>;

/** What an Observable's run resolves with, as opposed to a fallback value. */
const STREAMED = Symbol('streamed');

/** Policies work on promises. An Observable takes part from each subscription until it ends. */
export function throughPolicy(call: AroundCall, returns: Site['returns'], execute: Execute): unknown {
  // A queue starts a waiting call from within the one that has just ended.
  const asCalled = captureContext();
  const inContext = <Result>(signal: AbortSignal | undefined, work: () => Result): Result =>
    asCalled(() => (signal ? withSignal(signal, work) : work()));
  const signalAtCall = currentSignal();
  if (returns === 'promise') {
    return execute(async (signal) => await inContext(signal, () => call.proceed()), signalAtCall);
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
        const source = new Observable((inner) =>
          inContext(signal, () => (call.proceed() as Observable<unknown>).subscribe(inner)),
        );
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
