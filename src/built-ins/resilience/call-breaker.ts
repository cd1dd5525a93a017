import { Inject, Injectable } from '@nestjs/common';
import { onFailedAttempt } from '../../context/failed-attempts.js';
import { currentScope } from '../../context/signal.js';
import { AdvisorError, type Advice, type RunCall, type Site } from '../../core.js';
import { builtIn } from '../../decorators/built-in-decorator.js';
import { fullNameOf } from '../../engine/method-checks.js';
import { logOptionFailure } from '../../engine/option-failures.js';
import { isClientError } from '../../errors/http-responses.js';
import { settle } from '../../options/settle-options.js';
import { Circuit, type GuardedCall, type Verdict } from './circuit.js';
import { CircuitOpenError, isDueToOwnLimits } from './rejections.js';
import { BREAKER_RULES, RESILIENCE_OPTIONS } from './resilience-options.js';
import type { CircuitBreakerOptions, ResilienceAdviceOptions } from './resilience-options.js';
import { SharedState } from './shared-state.js';

type Settings = Pick<CircuitBreakerOptions, 'failures' | 'halfOpenAfterMs'>;

interface Prepared extends CircuitBreakerOptions {
  readonly circuit: () => Circuit;
}

type BreakerCall = RunCall<CircuitBreakerOptions, unknown, Prepared>;

/** The advice behind `@CircuitBreaker`. */
@Injectable()
export class CallBreaker implements Advice<CircuitBreakerOptions, unknown, Prepared> {
  static readonly followsQueries = true;

  private readonly circuits: SharedState<Settings, Circuit>;

  constructor(@Inject(RESILIENCE_OPTIONS.token) private readonly defaults: ResilienceAdviceOptions) {
    this.circuits = new SharedState(defaults.circuitBreaker, (settings) => new Circuit(settings));
  }

  prepare(site: Site<CircuitBreakerOptions>): Prepared {
    const options = settle<CircuitBreakerOptions>(site.options, this.defaults.circuitBreaker, BREAKER_RULES);
    const { name, failures, halfOpenAfterMs } = site.options;
    return { ...options, circuit: this.circuits.join(name, { failures, halfOpenAfterMs }) };
  }

  aroundRun(call: BreakerCall): Promise<unknown> {
    return call.prepared.circuit().run(new JudgedCall(call));
  }
}

/** Applies a method's own `when` and `fallback`, which may differ among the methods that share a circuit. */
class JudgedCall implements GuardedCall {
  /** The last attempt that failed while the caller was still waiting. */
  private failedAttempt: { error: unknown } | undefined;

  constructor(readonly call: BreakerCall) {}

  run(holds: boolean): Promise<unknown> {
    const { call } = this;
    // Only a caller's time limit can hide failed attempts, and without one the async context may stay off.
    if (!currentScope()) return call.run({ holds });
    const note = (error: unknown): void => {
      if (!call.signal.aborted) this.failedAttempt = { error };
    };
    return onFailedAttempt(note, () => call.run({ holds }));
  }

  judge(failure?: { error: unknown }): Verdict {
    const hasCallerGivenUp = failure ? this.call.signal.aborted : this.call.isCancelled;
    if (!hasCallerGivenUp) return failure ? this.judgeError(failure.error) : 'healthy';
    // That the caller gave up is not the service's fault, but the attempts that had failed by then are.
    return this.failedAttempt && this.judgeError(this.failedAttempt.error) === 'failed'
      ? 'failed'
      : 'nothing';
  }

  private judgeError(error: unknown): Verdict {
    if (isDueToOwnLimits(error)) return 'nothing';
    if (this.isFailure(error)) return 'failed';
    return isClientError(error) ? 'healthy' : 'uncounted';
  }

  refuse(secondsToTrial: number): unknown {
    const { fallback } = this.call.prepared;
    const refusal = new CircuitOpenError(fullNameOf(this.call), secondsToTrial);
    if (fallback) return fallback(this.call, refusal);
    throw refusal;
  }

  private isFailure(error: unknown): boolean {
    try {
      const { when } = this.call.prepared;
      if (when) return when(error);
    } catch (thrown) {
      logOptionFailure('when', 'CircuitBreaker', this.call, thrown);
    }
    return !isClientError(error) && !(error instanceof AdvisorError);
  }
}

/** Stops calling a method that keeps failing: calls get `CircuitOpenError` until a trial call succeeds. */
export const CircuitBreaker = builtIn('CircuitBreaker', CallBreaker, 'ResilienceAdviceModule');
