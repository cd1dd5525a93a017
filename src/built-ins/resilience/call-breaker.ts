import { Inject, Injectable } from '@nestjs/common';
import { AdvisorError, type Advice, type AroundCall, type Site } from '../../core.js';
import { builtIn } from '../../decorators/built-in-decorator.js';
import { isClientError } from '../../errors/http-answers.js';
import { logOptionFailure } from '../../engine/option-failures.js';
import { settle } from '../../options/settle-options.js';
import { fullNameOf, requireWaitable } from '../../engine/method-checks.js';
import { Circuit, type Attempt, type Verdict } from './circuit.js';
import { CircuitOpenError, isDueToOwnLimits } from './rejections.js';
import { BREAKER_RULES, RESILIENCE_OPTIONS } from './resilience-options.js';
import type { CircuitBreakerOptions, ResilienceAdviceOptions } from './resilience-options.js';
import { SharedState } from './shared-state.js';
import { throughPolicy, type GuardedMethod, type Work } from './through-policy.js';

type Settings = Pick<CircuitBreakerOptions, 'failures' | 'halfOpenAfterMs'>;

interface Prepared extends CircuitBreakerOptions, GuardedMethod {
  readonly circuit: () => Circuit;
}

type BreakerCall = AroundCall<CircuitBreakerOptions, unknown, Prepared>;

/** The advice behind `@CircuitBreaker`. */
@Injectable()
export class CallBreaker implements Advice<CircuitBreakerOptions, unknown, Prepared> {
  private readonly circuits: SharedState<Settings, Circuit>;

  constructor(@Inject(RESILIENCE_OPTIONS.token) private readonly defaults: ResilienceAdviceOptions) {
    this.circuits = new SharedState(defaults.circuitBreaker, (settings) => new Circuit(settings));
  }

  prepare(site: Site<CircuitBreakerOptions>): Prepared {
    const options = settle<CircuitBreakerOptions>(site.options, this.defaults.circuitBreaker, BREAKER_RULES);
    requireWaitable(site, 'A circuit breaker');
    const { name, failures, halfOpenAfterMs } = site.options;
    const circuit = this.circuits.join(name, { failures, halfOpenAfterMs });
    return { ...options, advisor: 'CircuitBreaker', returns: site.returns, mayReplaceRun: false, circuit };
  }

  around(call: BreakerCall): unknown {
    return throughPolicy(call, call.prepared, (work, signal) =>
      call.prepared.circuit().run(new CallAttempt(call, work, signal)),
    );
  }
}

class CallAttempt implements Attempt {
  constructor(
    private readonly call: BreakerCall,
    readonly work: Work,
    readonly signal: AbortSignal | undefined,
  ) {}

  judge(error: unknown): Verdict {
    // The caller's own limit has run out, or this app has held the call back. Neither is the service's fault.
    if (this.signal?.aborted || isDueToOwnLimits(error)) return 'nothing';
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
