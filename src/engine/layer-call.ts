import { AdviceUsageError } from '../errors/advisor.error.js';
import { warnOnce } from '../logging/say-once.js';
import { finishResult, type AdvisedCall } from '../results/finish-result.js';
import { keepResponseReadable } from '../results/sdk-response.js';
import { trackRuns } from '../results/track-runs.js';
import type { AroundCall, Call, RunTracker } from './advice.js';
import type { Layer } from './layer.js';
import { fullNameOf } from '../options/method-checks.js';

/** One call as one layer sees it: the `call` that its hooks get. All that does not vary by call stays on the layer. */
export class LayerCall implements AroundCall {
  // Assigned, not initialised as class fields: that keeps the constructor small enough to be inlined.
  declare readonly layer: Layer;
  declare readonly receiver: unknown;
  declare readonly args: readonly unknown[];
  /** The call of the next layer out whose after-hooks run together with this one's. */
  declare readonly outer: LayerCall | undefined;
  declare state: unknown;
  /** What `proceed` threw, which tells the method's own throw from that of the `around`. */
  declare thrownInside?: { error: unknown };
  /** What `proceed` returned last. */
  declare lastResult: unknown;
  /** Set when the caller has called `cancel` or `abort` on the promise that it got. */
  declare isCancelled?: true;
  declare onCancel?: () => void;
  declare onResult?: () => void;
  declare mayRunLate?: true;

  constructor(layer: Layer, receiver: unknown, args: readonly unknown[], outer: LayerCall | undefined) {
    this.layer = layer;
    this.receiver = receiver;
    this.args = args;
    this.outer = outer;
    this.state = undefined;
    this.lastResult = undefined;
  }

  get target(): object {
    return this.layer.method.detachedFrom ?? (this.receiver as object);
  }

  get className(): string {
    return this.layer.method.className;
  }

  get methodName(): string {
    return this.layer.method.methodName;
  }

  get providerName(): string {
    return this.layer.method.providerName();
  }

  get options(): unknown {
    return this.layer.options;
  }

  get prepared(): unknown {
    return this.layer.prepared;
  }

  get injected(): readonly unknown[] {
    return this.layer.injected;
  }

  metadata<Value>(key: unknown): Value | undefined {
    return this.layer.method.metadata(key) as Value | undefined;
  }

  /** A getter, so that it also works when a hook takes it off the call. */
  get emit(): Call['emit'] {
    const { reporter, method } = this.layer;
    return (type, details) => reporter.events.emit(method, type, details);
  }

  proceed(args?: readonly unknown[]): unknown {
    // There is no `this` if the hook took `proceed` off the call.
    if (this === undefined || (args !== undefined && !Array.isArray(args))) throw misusedProceed(this);
    const { inner } = this.layer;
    if (inner === undefined) throw misusedProceed(this);
    try {
      return this.noteResult(inner(this.receiver, args ?? this.args));
    } catch (error) {
      this.thrownInside = { error };
      throw error;
    }
  }

  proceedTracked(tracker: RunTracker<unknown>): unknown {
    if (this === undefined) throw misusedProceed(this);
    const result = tracker.enter ? tracker.enter(this.proceed.bind(this), this.state) : this.proceed();
    return trackRuns(this, result, tracker);
  }

  /** Remembers what the method has returned, before any hook can await it. */
  noteResult(result: unknown): unknown {
    this.lastResult = result;
    if (typeof result === 'object' && result !== null && !this.layer.method.isAsync) {
      keepResponseReadable(result);
      this.onResult?.();
    }
    return result;
  }

  /** Gives what a hook returned all that the method's own result had. An `async` method's promise has nothing to lose. */
  finish(returned: unknown): unknown {
    if (typeof returned !== 'object' || returned === this.lastResult || this.layer.method.isAsync) {
      return returned;
    }
    return finishResult(returned, this, asAdvisedCall);
  }
}

/** Names the advice and the method, as in "Retryable on Users#find". */
export function titleOf(call: LayerCall): string {
  return `${call.layer.writtenName} on ${fullNameOf(call)}`;
}

/** Whether the caller has cancelled the promise that the method gave, so that the method should not run again. */
export function isCancelled(call: Call): boolean {
  return (call as LayerCall).isCancelled === true;
}

/** For advice that answers in the method's place, and lets it run after all if the caller needs its promise's members. */
export function allowLateRun(call: Call): void {
  (call as LayerCall).mayRunLate = true;
}

function asAdvisedCall(call: LayerCall): AdvisedCall {
  const fix = 'Await the promise inside the method, and make the method async.';
  return {
    method: call.layer.method.identity,
    lastResult: () => call.lastResult,
    onResult: (listener) => (call.onResult = listener),
    fullName: () => fullNameOf(call),
    cancel() {
      call.isCancelled = true;
      call.onCancel?.();
    },
    supply(member) {
      if (call.mayRunLate) return call.proceed() as object;
      throw new AdviceUsageError(
        `${titleOf(call)} answered in the method's place, so "${member}" cannot work. ${fix}`,
      );
    },
    bypassed: (member) =>
      warnOnce(
        call.layer.reporter,
        `The answer of ${titleOf(call)} was lost, because the caller used "${member}". ${fix}`,
      ),
  };
}

function misusedProceed(call: LayerCall | undefined): AdviceUsageError {
  return new AdviceUsageError(
    `${call ? titleOf(call) : 'An advice'} misused proceed. Call it from an around hook, on the call object, ` +
      'with nothing or one array: call.proceed() or call.proceed([a, b]).',
  );
}
