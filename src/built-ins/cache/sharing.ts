import { catchError, concat, defer, EMPTY, Observable, skip, takeWhile, tap, throwError } from 'rxjs';
import { captureContext } from '../../async/capture-context.js';
import { LogWriter } from '../../logging/log-writer.js';

/**
 * What `shared: true` says of one method: that its results fit every tenant. A call from it to a method that is cached
 * for each tenant refutes that. The method then runs uncached, and those who have joined one of its runs run it themselves.
 */
export class Sharing {
  isRefuted = false;

  constructor(private readonly methodName: string) {}

  refuteBy(calleeName: string): void {
    if (this.isRefuted) return;
    this.isRefuted = true;
    new LogWriter('Cacheable').report(
      'warn',
      `${this.methodName} is no longer cached: it is "shared", but calls ${calleeName}, which is cached for each tenant. ` +
        "Its result could show one tenant's data to another. Give shared: true to both methods, or to neither.",
    );
  }

  /** For a call that joins a run. Its failure may tell of a tenant too. */
  guardPromise(joined: PromiseLike<unknown>, runAlone: () => unknown): PromiseLike<unknown> {
    return joined.then(
      (value) => (this.isRefuted ? runAlone() : value),
      (error: unknown) => {
        if (this.isRefuted) return runAlone();
        throw error;
      },
    );
  }

  /** For a call that joins a stream. Its own run goes on from the values that it had before the refutation. */
  guardStream(joined: Observable<unknown>, runAlone: () => unknown): Observable<unknown> {
    return defer(() => {
      let given = 0;
      const whileShared = inSubscribersContext(joined).pipe(
        takeWhile(() => !this.isRefuted),
        tap(() => given++),
        catchError((error: unknown) => (this.isRefuted ? EMPTY : throwError(() => error))),
      );
      const rest = defer(() =>
        this.isRefuted ? (runAlone() as Observable<unknown>).pipe(skip(given)) : EMPTY,
      );
      return concat(whileShared, rest);
    });
  }
}

/** A stream emits in the async context of the call that began it, where a subscriber would act for that call's tenant. */
function inSubscribersContext(source: Observable<unknown>): Observable<unknown> {
  return new Observable((subscriber) => {
    const inContext = captureContext();
    return source.subscribe({
      next: (value) => inContext(() => subscriber.next(value)),
      error: (error: unknown) => inContext(() => subscriber.error(error)),
      complete: () => inContext(() => subscriber.complete()),
    });
  });
}
