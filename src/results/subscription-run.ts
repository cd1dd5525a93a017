import { defer, isObservable, Observable, of, takeUntil, type Subscriber } from 'rxjs';
import { onAbort } from '../async/on-abort.js';
import { interrupt, untilClosed } from './observables.js';
import { isThenable } from './result-kind.js';

/**
 * Serves one subscriber. Each run of the method's Observable is a promise, for advice that knows nothing of
 * Observables.
 */
export class SubscriptionRuns {
  /** Whether the run under way, or else the last one, has given the subscriber a value. */
  hasEmitted = false;
  private lastRunResult: { readonly value: unknown } | undefined;

  constructor(
    private readonly subscriber: Subscriber<unknown>,
    private readonly fullName: () => string,
  ) {}

  /**
   * Passes the values on to the subscriber. Resolves with the last one when the source ends or the subscriber leaves.
   * @param stop unsubscribes from the source, and rejects with the signal's reason
   */
  run(produce: () => unknown, stop: AbortSignal | undefined): Promise<unknown> {
    const { subscriber } = this;
    const stopped = new Observable<never>((notifier) =>
      onAbort(stop, () => interrupt(notifier, stop!.reason, this.fullName())),
    );
    const source = defer(() => produce() as Observable<unknown>).pipe(takeUntil(stopped));
    let last: unknown;
    this.hasEmitted = false;

    return new Promise((resolve, reject) => {
      untilClosed(subscriber, source).subscribe({
        next: (value) => {
          this.hasEmitted = true;
          // A promise cannot be resolved with a thenable, and would wait for it.
          last = isThenable(value) ? undefined : value;
          subscriber.next(value);
        },
        error: reject,
        complete: () => resolve((this.lastRunResult = { value: last }).value),
      });
    });
  }

  /**
   * Ends the subscription with the advice's outcome. A value of the advice's own, such as a fallback, is emitted first.
   */
  endWith(outcome: Promise<unknown>, onUnheardError: (error: unknown) => void): void {
    const { subscriber } = this;
    outcome.then(
      (answer) => {
        if (this.lastRunResult && Object.is(answer, this.lastRunResult.value)) subscriber.complete();
        else if (!subscriber.closed) (isObservable(answer) ? answer : of(answer)).subscribe(subscriber);
      },
      (error: unknown) => (subscriber.closed ? onUnheardError(error) : subscriber.error(error)),
    );
  }
}
