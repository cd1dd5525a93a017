import { from, isObservable, Observable, of, type Subscription } from 'rxjs';
import { captureContext, type Enter } from '../context/capture-context.js';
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
    const notifications = new Observable<Value>((inner) => {
      subscriber.add(inner);
      return source.subscribe(inner);
    });
    enter(() =>
      notifications.subscribe({
        next: (value) => outside(() => subscriber.next(value)),
        error: (error: unknown) => outside(() => subscriber.error(error)),
        complete: () => outside(() => subscriber.complete()),
      }),
    );
  });
}

/** Emits when the subscriber leaves. Through `takeUntil`, that also stops a source that is emitting synchronously. */
export function whenClosed(subscriber: Subscription): Observable<void> {
  return new Observable((notifier) => {
    const notify = (): void => notifier.next();
    subscriber.add(notify);
    return () => subscriber.remove(notify);
  });
}
