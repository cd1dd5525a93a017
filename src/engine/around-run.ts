import { Observable } from 'rxjs';
import { captureContext, stayInContext } from '../context/capture-context.js';
import { currentScope } from '../context/signal.js';
import { isDueToAbort } from '../errors/aborts.js';
import { builtInFactsOf } from '../errors/built-in-facts.js';
import { describeThrown } from '../errors/thrown.js';
import { LogWriter } from '../logging/log-writer.js';
import { classOf } from '../reflect/objects.js';
import { holdingQuery, type HeldQuery } from '../results/park-query.js';
import { followQuery, type QueryFollower, type RunKind } from '../results/lazy-query.js';
import { kindOf } from '../results/result-kind.js';
import { SubscriptionRuns } from '../results/subscription-run.js';
import { warnOfUnadvisedRun } from '../results/wrap-result.js';
import type { AdviceClass } from './advice.js';
import { titleOf, type Invocation } from './invocation.js';
import type { Layer } from './layer.js';
import { Run, type StartRun } from './run-call.js';

type Around = (call: Invocation) => unknown;

/** Makes an `around` of an advice's `aroundRun`, for the kind of result that the method is known to give. */
export function aroundOfRunHook({ advice, method }: Layer): Around {
  if (method.returns === 'observable') return aroundObservable;
  const keepsQueriesLazy = !method.isAsync && (classOf(advice) as AdviceClass).followsQueries;
  return keepsQueriesLazy
    ? new LazyQueries().around
    : (call) => runOfPromise(call, () => call.proceed()).runHook();
}

function runOfPromise(call: Invocation, start: StartRun): Run {
  const run = new Run(call, start, currentScope());
  if (!call.link.method.isAsync) call.onCancel = () => run.leave(true);
  return run;
}

function aroundObservable(call: Invocation): Observable<unknown> {
  const asCalled = captureContext();
  const scopeAtCall = currentScope();
  return new Observable((subscriber) => {
    const runs = new SubscriptionRuns(subscriber);
    const run = new Run(call, (stop) => runs.run(() => call.proceed(), stop), currentScope() ?? scopeAtCall);
    subscriber.add(() => run.leave(!runs.hasEmitted));
    runs.endWith(
      asCalled(() => run.runHook()),
      (error) => {
        if (isDueToAbort(error, run.signal.reason)) return;
        const message = `${titleOf(call)} failed with ${describeThrown(error)} after its subscriber had left.`;
        new LogWriter('Advisor').report('warn', message, error);
      },
    );
  });
}

/**
 * The hook belongs around the run of a query, and not around the call that builds it. But only a call shows that a
 * method gives queries, and a method that gives a promise must not be called before the hook lets it.
 */
class LazyQueries {
  /** Whether the method's last call gave a query. It is then called at once, and the hook waits for the run. */
  private givesQueries = false;
  /** Settles when the hook is done with a query that was not run. Later runs wait for it, which keeps their order. */
  private cancelledRun: Promise<unknown> | undefined;

  readonly around: Around = (call) => (this.givesQueries ? this.methodFirst(call) : this.hookFirst(call));

  private methodFirst(call: Invocation): unknown {
    const result = call.proceed();
    this.givesQueries = kindOf(result) === 'query';
    if (this.givesQueries) return followQuery(result as object, this.follower(call));
    warn(call, 'it gave a promise where it had given a query');
    return result;
  }

  private hookFirst(call: Invocation): unknown {
    let run!: Run;
    let asRun = stayInContext;
    let firstOutcome: Promise<unknown> | undefined;
    const { outcome, held } = holdingQuery((hold) => {
      run = runOfPromise(call, () => {
        const result = run.canRepeat ? call.proceed() : repeatOutcome(call, firstOutcome!);
        if (kindOf(result) !== 'query') return result;
        this.givesQueries = true;
        asRun = captureContext();
        return hold(result);
      });
      return run.runHook();
    });
    if (!held) return outcome;

    let waiting: HeldQuery | undefined = held;
    const cancel = (): void => {
      if (!waiting) return;
      run.leave(true);
      waiting.release(undefined);
      waiting = undefined;
      this.cancelledRun = (outcome as Promise<unknown>).catch(() => undefined);
    };
    // A hook may hold a lock meanwhile, so it waits for one turn at most. A built-in counts nothing for a cancelled
    // run, and so need not wait: it starts over, in the async context of whoever runs the query.
    if (builtInFactsOf(classOf(call.link.advice))) cancel();
    else setImmediate(cancel);

    const later = this.follower(call);
    return followQuery(held.query, {
      ...later,
      run(start, kind) {
        if (kind === 'started') cancel();
        if (!waiting) return later.run(start, kind);
        run.canRepeat = kind === 'asBuilt';
        waiting.release((firstOutcome = asRun(start)));
        waiting = undefined;
        return outcome as Promise<unknown>;
      },
    });
  }

  private follower(call: Invocation): QueryFollower {
    return {
      run: async (start, kind) => {
        if (kind === 'started') {
          warn(call);
          return start();
        }
        await this.cancelledRun;
        return runOfQuery(call, start, kind).runHook();
      },
      lose: () => warn(call),
    };
  }
}

/** The first `run()` starts the caller's query. A further one has the method build another. */
function runOfQuery(call: Invocation, start: () => Promise<unknown>, kind: RunKind): Run {
  let firstOutcome: Promise<unknown> | undefined;
  const run: Run = runOfPromise(call, () => {
    if (!firstOutcome) return (firstOutcome = start());
    return run.canRepeat ? call.proceed() : repeatOutcome(call, firstOutcome);
  });
  run.canRepeat = kind === 'asBuilt';
  return run;
}

/** A new query would lack what the caller has added to the first. */
function repeatOutcome(call: Invocation, outcome: Promise<unknown>): Promise<unknown> {
  warn(call);
  return outcome;
}

function warn(call: Invocation, reason?: string): void {
  warnOfUnadvisedRun(call.link.reporter, call.link.writtenName, call, reason);
}
