import { defer, finalize, tap, type Observable } from 'rxjs';
import { stayInContext, type Enter } from '../async/capture-context.js';
import type { RunTracker } from '../engine/advice.js';
import { interceptSteps } from './generators.js';
import { followQuery } from './lazy-query.js';
import { subscribedInside, withLateTeardown } from './observables.js';
import { kindOf } from './result-kind.js';

/** Tells the tracker of each run of a lazy result, and returns what the caller is to get. See `proceedTracked`. */
export function trackRuns<State>(
  call: { state: State },
  result: unknown,
  tracker: RunTracker<State>,
): unknown {
  const kind = kindOf(result);
  if (kind === 'value' || kind === 'promise') return result;

  const stateAtCall = call.state;
  tracker.onLazy?.(stateAtCall);
  let runs = 0;
  // The after-hooks of all runs share one `call.state`, so each run puts its own there just before its hooks.
  const beginRun = (): { enter: Enter; restoreState: () => void } => {
    const state = tracker.onRun ? tracker.onRun(stateAtCall, ++runs === 1) : stateAtCall;
    return {
      enter: tracker.enter ? (work) => tracker.enter!(work, state) : stayInContext,
      restoreState: () => void (call.state = state),
    };
  };

  if (kind === 'observable') {
    const source = result as Observable<unknown>;
    return defer(() => {
      const { enter, restoreState } = beginRun();
      const entered = tracker.enter ? subscribedInside(enter, source) : withLateTeardown(source);
      let hasEnded = false;
      const end = (): void => {
        if (!hasEnded) restoreState();
        hasEnded = true;
      };
      // `finalize`, because `tap` skips its `unsubscribe` handler when the source's teardown throws.
      return entered.pipe(tap({ complete: end, error: end }), finalize(end));
    });
  }

  if (kind === 'query') {
    return followQuery(result as object, {
      run(start) {
        const { enter, restoreState } = beginRun();
        const outcome = enter(start);
        // On the same promise as the hooks, and ahead of them, so that no other run can come between.
        outcome.then(restoreState, restoreState);
        return outcome;
      },
      lose: () => beginRun().restoreState(),
    });
  }

  let onlyRun: ReturnType<typeof beginRun> | undefined;
  interceptSteps(result as object, (resume) => {
    onlyRun ??= beginRun();
    onlyRun.restoreState();
    return onlyRun.enter(resume);
  });
  return result;
}
