import { defer, isObservable, Observable, of, takeUntil, type Subscriber } from 'rxjs';
import { onAbort } from '../context/on-abort.js';
import { whenClosed } from './observables.js';
import { isThenable } from './result-kind.js';

/** Shows one subscription as promises, for advice that knows nothing of Observables. */
export class SubscriptionRuns {
  /** Whether the run under way, or else the last one, has given the subscriber a value. */
  hasEmitted = false;
  private lastGiven: { readonly value: unknown } | undefined;

  constructor(private readonly subscriber: Subscriber<unknown>) {}

  /**
   * Passes the values on to the subscriber. Resolves with the last one when the source ends or the subscriber leaves.
   * @param stop unsubscribes from the source, and rejects with the signal's reason
   */
  run(produce: () => unknown, stop: AbortSignal | undefined): Promise<unknown> {
    const { subscriber } = this;
    const stopped = new Observable<never>((notifier) => onAbort(stop, () => notifier.error(stop!.reason)));
    let last: unknown;
    this.hasEmitted = false;

    return new Promise((resolve, reject) => {
      defer(() => produce() as Observable<unknown>)
        .pipe(takeUntil(stopped), takeUntil(whenClosed(subscriber)))
        .subscribe({
          next: (value) => {
            this.hasEmitted = true;
            // A promise cannot be resolved with a thenable, and would wait for it.
            last = isThenable(value) ? undefined : value;
            subscriber.next(value);
          },
          error: reject,
          complete: () => resolve((this.lastGiven = { value: last }).value),
        });
    });
  }

  /** Ends the subscription as the advice has ended. An answer that is not that of a run is emitted. */
  endWith(outcome: Promise<unknown>, onUnheardError: (error: unknown) => void): void {
    const { subscriber } = this;
    outcome.then(
      (answer) => {
        if (this.lastGiven && Object.is(answer, this.lastGiven.value)) subscriber.complete();
        else if (!subscriber.closed) (isObservable(answer) ? answer : of(answer)).subscribe(subscriber);
      },
      (error: unknown) => (subscriber.closed ? onUnheardError(error) : subscriber.error(error)),
    );
  }
}
