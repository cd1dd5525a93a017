import { AsyncResource } from 'node:async_hooks';
import { Observable } from 'rxjs';

/** Runs work inside some async context. */
export type Enter = <Result>(work: () => Result) => Result;

/** The way back into the present context, for work that a queue or another stream will set off. */
export function captureContext(): Enter {
  const resource = new AsyncResource('Advice');
  return (work) => resource.runInAsyncScope(work);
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
