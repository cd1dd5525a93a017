import { from, isObservable, Observable, of, type Subscriber, type Subscription } from 'rxjs';
import { captureContext, type Enter } from '../async/capture-context.js';
import { logFailure } from '../errors/log-failure.js';
import { isThenable } from './result-kind.js';

export function asObservable(result: unknown): Observable<unknown> {
  if (isObservable(result)) return result;
  return isThenable(result) ? from(result) : of(result);
}

/** Whether a subclass or `connectable` has added nothing to the Observable. */
function isBare(observable: Observable<unknown>): boolean {
  if (Reflect.get(observable, 'operator') !== undefined) return true;
  return Object.getPrototypeOf(observable) === Observable.prototype && Object.keys(observable).length <= 1;
}

/** Subscribes as `derived` does, and keeps the members that a subclass or `connectable` added to `original`. */
export function withObservableMembers(
  original: Observable<unknown>,
  derived: Observable<unknown>,
): Observable<unknown> {
  if (isBare(original) || !isBare(derived)) return derived;
  return Object.create(original, {
    subscribe: { value: derived.subscribe.bind(derived) },
  }) as Observable<unknown>;
}

/** Subscribes inside a context, and keeps that context from leaking to the subscriber with each notification. */
export function subscribedInside<Value>(enter: Enter, source: Observable<Value>): Observable<Value> {
  return new Observable((subscriber) => {
    const outside = captureContext();
    enter(() =>
      untilClosed(subscriber, source).subscribe({
        next: (value) => outside(() => subscriber.next(value)),
        error: (error: unknown) => outside(() => subscriber.error(error)),
        complete: () => outside(() => subscriber.complete()),
      }),
    );
  });
}

/**
 * Completes when the subscriber leaves, which also stops a source that is emitting synchronously. `takeUntil` would
 * swallow what the source's teardown throws, where this lets it reach whoever unsubscribes.
 */
export function untilClosed<Value>(subscriber: Subscription, source: Observable<Value>): Observable<Value> {
  return new Observable((inner) => {
    const leave = (): void => inner.complete();
    subscriber.add(leave);
    inner.add(() => subscriber.remove(leave));
    if (!inner.closed) source.subscribe(inner);
  });
}

/**
 * When `source` ends, its teardown runs only after the operators further on have dealt with that end. Otherwise `tap` or
 * `catchError` would catch what the teardown throws, and drop it or take it for the method's failure.
 */
export function withLateTeardown<Value>(source: Observable<Value>): Observable<Value> {
  return new Observable((subscriber) => {
    untilClosed(subscriber, source).subscribe({
      next: (value) => subscriber.next(value),
      error: (error: unknown) => subscriber.error(error),
      complete: () => subscriber.complete(),
    });
  });
}

/** Fails a subscription from a timer or a signal, where what its teardown throws would end the process. */
export function interrupt(subscriber: Subscriber<unknown>, reason: unknown, fullName: string): void {
  try {
    subscriber.error(reason);
  } catch (error) {
    logFailure(`The teardown of the Observable of ${fullName} failed.`, error);
  }
}
