import { Observable, type Subscriber } from 'rxjs';
import { captureContext } from '../async/capture-context.js';
import { warnOnce } from '../logging/say-once.js';
import { asObservable } from '../results/observables.js';
import { kindOf } from '../results/result-kind.js';
import { refuse } from './after-hooks.js';
import { Exit } from './exit.js';
import { cannotWait, hookFailure, reportIfRejected } from './failure.js';
import { warnOfAnswer } from './ignored-false.js';
import { titleOf, type LayerCall } from './layer-call.js';

/** The rest of a call, once its `before` hook has settled. */
interface Resumption {
  readonly resume: () => unknown;
  /** The call of the innermost layer that has been entered by then. */
  readonly entered: LayerCall | undefined;
}

/** Gives the caller a result of the right kind now, and runs the rest of the call when a `before` has settled. */
export function awaitBefore(pending: PromiseLike<unknown>, call: LayerCall, resume: () => unknown): unknown {
  const { returns } = call.layer.method;
  if (returns === 'unknown') {
    reportIfRejected(call, 'before', pending);
    if (call.layer.onFailure !== 'passive') {
      return refuse(cannotWait(titleOf(call), 'before'), call.outer, returns);
    }
    warnOnce(
      call.layer.reporter,
      `The passive before hook of ${titleOf(call)} returned a promise, and the call went on without waiting. ` +
        'Make the method async, or return nothing from the hook.',
    );
    return resume();
  }

  const goOn: Resumption = { resume, entered: call };
  const settled = Promise.resolve(pending).then(
    (value) => {
      if (value === false || kindOf(value) === 'observable') warnOfAnswer(call, value);
      return goOn;
    },
    (cause: unknown): Resumption => {
      const failure = hookFailure(call, 'before', cause);
      return failure
        ? { resume: () => refuse(failure.error, call.outer, returns), entered: call.outer }
        : goOn;
    },
  );
  if (returns === 'observable') return observableAfter(settled);
  return call.finish(settled.then((next) => call.noteResult(next.resume())));
}

/**
 * Makes subscribers wait for the `before` hook. The method is called once, for the first subscriber that has not left.
 */
function observableAfter(settled: Promise<Resumption>): Observable<unknown> {
  const inCallContext = captureContext();
  let result: Observable<unknown> | undefined;

  const proceed = (subscriber: Subscriber<unknown>, { resume, entered }: Resumption): void => {
    if (subscriber.closed) {
      void inCallContext(() => new Exit(entered, 'cancelled', undefined, true).run());
    } else {
      result ??= asObservable(inCallContext(resume));
      result.subscribe(subscriber);
    }
  };
  return new Observable((subscriber) => {
    settled.then((next) => proceed(subscriber, next)).catch((error: unknown) => subscriber.error(error));
  });
}
