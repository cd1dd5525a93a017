import { cannotWait, hookFailure, reportIfRejected } from './failure.js';
import { placeOf, type Invocation } from './invocation.js';
import { observableAfter, type Resumption } from '../results/end-of-result.js';
import { refuse } from './after-hooks.js';

/** Gives the caller a result of the right kind now, and runs the rest of the call when a `before` has settled. */
export function awaitBefore(pending: PromiseLike<unknown>, call: Invocation, resume: () => unknown): unknown {
  const { returns } = call.link.method;
  if (returns === 'unknown') {
    reportIfRejected(call, 'before', pending);
    return refuse(cannotWait(placeOf(call), 'before'), call.outer, returns);
  }
  const goOn: Resumption = { resume, entered: call };
  const settled = Promise.resolve(pending).then(
    () => goOn,
    (cause: unknown): Resumption => {
      const failure = hookFailure(call, 'before', cause);
      return failure
        ? { resume: () => refuse(failure.error, call.outer, returns), entered: call.outer }
        : goOn;
    },
  );
  return returns === 'promise' ? settled.then((next) => next.resume()) : observableAfter(settled);
}
