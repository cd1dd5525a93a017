import { whileHolding } from '../context/claims.js';
import { failedAttemptListener } from '../context/failed-attempts.js';
import { onAbort } from '../async/on-abort.js';
import { withSignal, type SignalScope } from '../context/signal.js';
import { setQueueTimeout } from '../errors/aborts.js';
import { AdviceUsageError } from '../errors/advisor.error.js';
import type { RunCall, RunOptions } from './advice.js';
import type { LayerCall } from './layer-call.js';
import { logOptionFailure } from '../errors/option-failures.js';

/** Starts one run of the method. @param stop ends a subscription */
export type StartRun = (stop: AbortSignal | undefined) => unknown;

/** The `call` that `aroundRun` gets. The subscriptions to one Observable share a `LayerCall`, and each has one of these. */
export class LayerRunCall implements RunCall {
  isCancelled = false;
  canRepeat = true;
  private controller: AbortController | undefined;
  private hasCallerLeft = false;
  private hasRun = false;
  /** Clean-up code may be called after its time limit has run out, and that call must still go through. */
  private readonly beganInTime: boolean;
  private stopListening: (() => void) | undefined;

  /** @param scope the time limit in force */
  constructor(
    private readonly call: LayerCall,
    private readonly start: StartRun,
    private scope: SignalScope | undefined,
  ) {
    this.beganInTime = !scope?.aborted;
  }

  get target(): object {
    return this.call.target;
  }
  get className(): string {
    return this.call.className;
  }
  get methodName(): string {
    return this.call.methodName;
  }
  get providerName(): string {
    return this.call.providerName;
  }
  get args(): readonly unknown[] {
    return this.call.args;
  }
  get options(): unknown {
    return this.call.options;
  }
  get prepared(): unknown {
    return this.call.prepared;
  }
  get injected(): readonly unknown[] {
    return this.call.injected;
  }
  get emit(): RunCall['emit'] {
    return this.call.emit;
  }
  get state(): unknown {
    return this.call.state;
  }
  set state(state: unknown) {
    this.call.state = state;
  }
  metadata<Value>(key: unknown): Value | undefined {
    return this.call.metadata(key);
  }

  /** Each run has a signal of its own: thousands of listeners on a shared one would take quadratic time. */
  get signal(): AbortSignal {
    if (this.controller) return this.controller.signal;
    const controller = (this.controller = new AbortController());
    this.stopListening = onAbort(this.scope?.signal, (reason) => {
      if (!this.hasRun) setQueueTimeout(reason, true);
      controller.abort(reason);
    });
    if (this.hasCallerLeft) controller.abort();
    return controller.signal;
  }

  run(options?: RunOptions): Promise<unknown> {
    if (this === undefined) throw new AdviceUsageError('An advice took run off its call. Write call.run().');
    this.hasRun = true;
    const { signal, holds = true, onEnd } = options ?? {};
    const start = (): Promise<unknown> =>
      signal ? this.startUnder(signal) : this.startUnlessAborted(signal);
    const outcome =
      holds || onEnd ? whileHolding(start, holds, onEnd && (() => this.callOnEnd(onEnd))) : start();

    // The listener is looked up again, since a closure that kept it would keep the caller's arguments alive.
    if (!this.scope || !failedAttemptListener()) return outcome;
    return outcome.catch((error: unknown) => {
      failedAttemptListener()?.(error);
      throw error;
    });
  }

  /** Runs the advice's hook. */
  runHook(): Promise<unknown> {
    let outcome: Promise<unknown>;
    try {
      outcome = Promise.resolve(this.call.layer.advice.aroundRun!(this));
    } catch (error) {
      outcome = Promise.reject(error);
    }
    return this.scope ? outcome.finally(() => this.leaveScope()) : outcome;
  }

  /** The caller has unsubscribed or cancelled. @param isCancelled whether that came before any value */
  leave(isCancelled: boolean): void {
    this.isCancelled = isCancelled;
    this.hasCallerLeft = true;
    this.controller?.abort();
  }

  private startUnder(signal: AbortSignal): Promise<unknown> {
    const hasLeft =
      this.call.layer.method.returns === 'observable' ? (): boolean => this.hasCallerLeft : undefined;
    return withSignal(signal, () => this.startUnlessAborted(signal), this, hasLeft);
  }

  private startUnlessAborted(stop: AbortSignal | undefined): Promise<unknown> {
    try {
      // The caller gave up while the hook was waiting. A subscriber who has left ends the run by itself.
      if (this.call.isCancelled || (this.beganInTime && this.scope?.aborted)) throw this.signal.reason;
      return Promise.resolve(this.start(stop));
    } catch (error) {
      return Promise.reject(error);
    }
  }

  /** Nobody is left to catch what `onEnd` throws. */
  private callOnEnd(onEnd: () => unknown): void {
    new Promise((resolve) => resolve(onEnd())).catch((thrown: unknown) =>
      logOptionFailure('onEnd', this.call.layer.writtenName, this, thrown),
    );
  }

  private leaveScope(): void {
    this.stopListening?.();
    if (!this.scope?.aborted) this.scope = undefined;
  }
}
