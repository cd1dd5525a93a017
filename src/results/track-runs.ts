import { defer, tap, type Observable } from 'rxjs';
import type { Call } from '../engine/advice.js';
import { subscribedInside, type Enter } from '../context/capture-context.js';
import { followQuery } from './lazy-query.js';
import { inPlaceOf } from './observables.js';

/** @returns the state of the run, and the async context to start it in, if that is to change */
type Begin<State> = (isFirst: boolean) => { state: State; enter?: Enter };

/**
 * After-hooks run once for each subscription or run of a query, but share one `call.state`. This gives each a state
 * of its own, and puts that in place just before its hooks run.
 */
export function withStatePerRun<State>(
  call: Call<unknown, State>,
  result: object,
  kind: 'observable' | 'query',
  begin: Begin<State>,
): object {
  let runs = 0;
  const beginRun = (): { enter?: Enter; putInPlace: () => void } => {
    const { state, enter } = begin(++runs === 1);
    return { enter, putInPlace: () => void (call.state = state) };
  };
  if (kind === 'query') {
    return followQuery(result, {
      run(start) {
        const { enter, putInPlace } = beginRun();
        const outcome = enter ? enter(start) : start();
        // On the same promise as the hooks, and ahead of them, so that no other run can come between.
        outcome.then(putInPlace, putInPlace);
        return outcome;
      },
      lose: () => beginRun().putInPlace(),
    });
  }
  const source = result as Observable<unknown>;
  const perSubscription = defer(() => {
    const { enter, putInPlace } = beginRun();
    const entered = enter ? subscribedInside(enter, source) : source;
    return entered.pipe(tap({ complete: putInPlace, error: putInPlace, unsubscribe: putInPlace }));
  });
  return inPlaceOf(source, perSubscription);
}
