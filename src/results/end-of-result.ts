import { finalize, from, isObservable, Observable, of, takeUntil, type Subscriber } from 'rxjs';
import { captureContext } from '../context/capture-context.js';
import { isThenable } from './result-kind.js';
import { inPlaceOf } from './observables.js';
import { Exit } from '../engine/exit.js';
import type { Invocation } from '../engine/invocation.js';

/** Runs the after-hooks once per subscription, in the async context of the call. */
export function followObservable(source: Observable<unknown>, call: Invocation): Observable<unknown> {
  const asCalled = captureContext();
  const followed = new Observable<unknown>((subscriber) => {
    let last: unknown;
    let hasEnded = false;
    const end = (exit: Exit): void => {
      if (hasEnded) return;
      hasEnded = true;
      const pending = asCalled(() => exit.run());
      if (pending) void pending.then(() => close(subscriber, exit));
      else close(subscriber, exit);
    };
    // Through takeUntil, an unsubscribe also stops a source that is still emitting synchronously.
    const unsubscribed = new Observable<void>((notifier) => subscriber.add(() => notifier.next()));
    const cancel = (): void => end(new Exit(call, 'cancelled', undefined, true));
    source.pipe(takeUntil(unsubscribed), finalize(cancel)).subscribe({
      next: (value) => subscriber.next((last = value)),
      error: (error: unknown) => end(new Exit(call, 'failure', error, true)),
      complete: () => subscriber.closed || end(new Exit(call, 'success', last, true)),
    });
  });
  return inPlaceOf(source, followed);
}

function close(subscriber: Subscriber<unknown>, { failure }: Exit): void {
  if (failure) subscriber.error(failure.error);
  else subscriber.complete();
}

/** The rest of a call, once its `before` hook has settled. */
export interface Resumption {
  readonly resume: () => unknown;
  /** The innermost advice that has been entered by then. */
  readonly entered: Invocation | undefined;
}

/** Holds subscribers until a `before` hook has settled. The method runs once, for the first who is still there. */
export function observableAfter(settled: Promise<Resumption>): Observable<unknown> {
  const asCalled = captureContext();
  let result: Observable<unknown> | undefined;
  const proceed = (subscriber: Subscriber<unknown>, { resume, entered }: Resumption): void => {
    if (subscriber.closed) {
      void asCalled(() => new Exit(entered, 'cancelled', undefined, true).run());
    } else {
      result ??= asObservable(asCalled(resume));
      result.subscribe(subscriber);
    }
  };
  return new Observable((subscriber) => {
    settled.then((next) => proceed(subscriber, next)).catch((error: unknown) => subscriber.error(error));
  });
}

export function asObservable(result: unknown): Observable<unknown> {
  if (isObservable(result)) return result;
  return isThenable(result) ? from(result) : of(result);
}
