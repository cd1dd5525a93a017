import { Observable } from 'rxjs';
import { captureContext, stayInContext } from '../async/capture-context.js';
import { currentSignalScope } from '../context/signal.js';
import { isDueToAbort } from '../errors/aborts.js';
import { builtInFactsOf } from '../errors/built-in-facts.js';
import { describeThrown } from '../errors/thrown.js';
import { LogWriter } from '../logging/log-writer.js';
import { classOf, getOrAdd, isAsyncFunction } from '../reflect/objects.js';
import { withQueryParking } from '../results/park-query.js';
import { followQuery, type QueryFollower, type QueryRunKind } from '../results/lazy-query.js';
import { kindOf } from '../results/result-kind.js';
import { SubscriptionRuns } from '../results/subscription-run.js';
import { warnOfUnadvisedRun } from '../results/wrap-result.js';
import type { AdviceClass } from './advice.js';
import { titleOf, type LayerCall } from './layer-call.js';
import type { Layer } from './layer.js';
import { fullNameOf } from '../options/method-checks.js';
import { LayerRunCall, type StartRun } from './run-call.js';

type Around = (call: LayerCall) => unknown;

/** By method and then by use, so that a rebuilt chain still knows which kind of result each of its layers gets. */
const lazyQueries = new WeakMap<object, WeakMap<object, LazyQueries>>();

/** Makes an `around` of an advice's `aroundRun`, for the kind of result that the method is known to give. */
export function aroundOfRunHook({ advice, method, use }: Layer, innerLayers: readonly Layer[]): Around {
  if (method.returns === 'observable') return aroundObservable;
  const keepsQueriesLazy = !method.isAsync && followsQueries(advice) && !innerLayers.some(alwaysGivesPromise);
  if (!keepsQueriesLazy) return (call) => promiseRunCall(call, () => call.proceed()).runHook();
  const byUse = getOrAdd(lazyQueries, method.identity, () => new WeakMap());
  return getOrAdd(byUse, use, () => new LazyQueries()).around;
}

function followsQueries(advice: object): boolean {
  return Boolean((classOf(advice) as AdviceClass).followsQueries);
}

/** No query gets past such a layer, whatever the calls gave before it was added. */
function alwaysGivesPromise({ advice }: Layer): boolean {
  return advice.aroundRun ? !followsQueries(advice) : [advice.before, advice.around].some(isAsyncFunction);
}

function promiseRunCall(call: LayerCall, start: StartRun): LayerRunCall {
  const run = new LayerRunCall(call, start, currentSignalScope());
  if (!call.layer.method.isAsync) call.onCancel = () => run.leave(true);
  return run;
}

function aroundObservable(call: LayerCall): Observable<unknown> {
  const inCallContext = captureContext();
  const scopeAtCall = currentSignalScope();
  return new Observable((subscriber) => {
    const runs = new SubscriptionRuns(subscriber, () => fullNameOf(call));
    const run = new LayerRunCall(
      call,
      (stop) => runs.run(() => call.proceed(), stop),
      currentSignalScope() ?? scopeAtCall,
    );
    subscriber.add(() => run.leave(!runs.hasEmitted));
    runs.endWith(
      inCallContext(() => run.runHook()),
      (error) => {
        if (isDueToAbort(error, run.signal.reason)) return;
        const message = `${titleOf(call)} failed with ${describeThrown(error)} after its subscriber had left.`;
        new LogWriter('Advisor').report('warn', message, error);
      },
    );
  });
}

/**
 * Runs `aroundRun` on a method that may return a lazy query. The hook has to wrap the run of a query, so the method
 * comes first (`methodFirst`). But a method that returns a promise must wait for the hook (`hookFirst`). Only a call
 * shows which of the two a method returns, so the last call decides.
 */
class LazyQueries {
  /** Whether the method's last call gave a query. It is then called at once, and the hook waits for the run. */
  private givesQueries = false;
  /** Settles when the hook is done with a query that was not run. Later runs wait for it, which keeps their order. */
  private cancelledRun: Promise<unknown> | undefined;

  readonly around: Around = (call) => (this.givesQueries ? this.methodFirst(call) : this.hookFirst(call));

  private methodFirst(call: LayerCall): unknown {
    const result = call.proceed();
    this.givesQueries = kindOf(result) === 'query';
    if (this.givesQueries) return followQuery(result as object, this.follower(call));
    warn(call, 'it gave a promise where it had given a query');
    return result;
  }

  private hookFirst(call: LayerCall): unknown {
    let run!: LayerRunCall;
    let inRunContext = stayInContext;
    let firstOutcome: Promise<unknown> | undefined;
    const startHook = (park: (result: unknown) => unknown): unknown => {
      run = promiseRunCall(call, () => {
        const result = run.canRepeat ? call.proceed() : repeatOutcome(call, firstOutcome!);
        if (kindOf(result) !== 'query') return result;
        this.givesQueries = true;
        inRunContext = captureContext();
        return park(result);
      });
      return run.runHook();
    };
    return withQueryParking(startHook, (outcome) => ({
      // The hook may be waiting with a lock, so it gets one turn of the event loop. A built-in's hook is cancelled at
      // once, since it counts nothing for a cancelled run. A cancelled hook runs again when the query does, in the
      // async context of whoever runs it.
      onParked: (cancel) => (builtInFactsOf(classOf(call.layer.advice)) ? cancel() : setImmediate(cancel)),
      resume(start, kind) {
        if (kind === 'started') return undefined;
        run.canRepeat = kind === 'asBuilt';
        return (firstOutcome = inRunContext(start));
      },
      cancel: (release) => {
        run.leave(true);
        release(undefined);
        this.cancelledRun = outcome.catch(() => undefined);
      },
      later: this.follower(call),
    }));
  }

  private follower(call: LayerCall): QueryFollower {
    return {
      run: async (start, kind) => {
        if (kind === 'started') {
          warn(call);
          return start();
        }
        await this.cancelledRun;
        return queryRunCall(call, start, kind).runHook();
      },
      lose: () => warn(call),
    };
  }
}

/** The first `run()` starts the caller's query. A further one has the method build another. */
function queryRunCall(call: LayerCall, start: () => Promise<unknown>, kind: QueryRunKind): LayerRunCall {
  let firstOutcome: Promise<unknown> | undefined;
  const run: LayerRunCall = promiseRunCall(call, () => {
    if (!firstOutcome) return (firstOutcome = start());
    return run.canRepeat ? call.proceed() : repeatOutcome(call, firstOutcome);
  });
  run.canRepeat = kind === 'asBuilt';
  return run;
}

/**
 * Answers a second `run()` with the first outcome, since a new query would lack what the caller has added to the first.
 */
function repeatOutcome(call: LayerCall, outcome: Promise<unknown>): Promise<unknown> {
  warn(call);
  return outcome;
}

function warn(call: LayerCall, reason?: string): void {
  warnOfUnadvisedRun(call.layer.reporter, call.layer.writtenName, call, reason);
}
