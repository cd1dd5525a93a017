import { defer, tap, type Observable } from 'rxjs';
import type { Call } from '../../core.js';
import { inPlaceOf } from '../../support/stand-ins.js';

/**
 * After-hooks run once per subscription but share one `call.state`. This gives each subscription a state of its
 * own, and puts that in place just before its hooks run.
 */
export function withStatePerSubscription<State>(
  call: Call<unknown, State>,
  result: Observable<unknown>,
  begin: (isFirst: boolean) => { state: State; source?: Observable<unknown> },
): Observable<unknown> {
  let subscriptions = 0;
  const perSubscription = defer(() => {
    const { state, source = result } = begin(++subscriptions === 1);
    const putInPlace = (): void => void (call.state = state);
    return source.pipe(tap({ complete: putInPlace, error: putInPlace, unsubscribe: putInPlace }));
  });
  return inPlaceOf(result, perSubscription);
}
