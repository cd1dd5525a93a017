import { Inject, Injectable } from '@nestjs/common';
import {
  circuitBreaker,
  ConsecutiveBreaker,
  handleWhen,
  isBrokenCircuitError,
  type CircuitBreakerPolicy,
} from 'cockatiel';
import { AdvisorError, createAdvisor, type Advice, type AroundCall, type Site } from '../../core.js';
import { settle } from '../shared/options.js';
import { clientErrorStatus, placeOf, requireWaitable } from '../shared/sites.js';
import { CircuitOpenError } from './rejections.js';
import { BREAKER_RULES, RESILIENCE_OPTIONS } from './resilience-options.js';
import type { CircuitBreakerOptions, ResilienceAdviceOptions } from './resilience-options.js';
import { SharedState } from './shared-state.js';
import { throughPolicy, type GuardedMethod, type Work } from './through-policy.js';

/** Carries the method's error through a policy that methods with different `when` tests may share. */
class Thrown extends Error {
  constructor(
    readonly error: unknown,
    readonly counts: boolean,
  ) {
    super();
  }
}

type Settings = Pick<CircuitBreakerOptions, 'failures' | 'halfOpenAfterMs'>;

class Circuit {
  readonly policy: CircuitBreakerPolicy;
  private trialAt = 0;

  constructor({ failures = 5, halfOpenAfterMs = 10_000 }: Settings) {
    const counted = handleWhen((error) => error instanceof Thrown && error.counts);
    this.policy = circuitBreaker(counted, {
      halfOpenAfter: halfOpenAfterMs,
      breaker: new ConsecutiveBreaker(failures),
    });
    this.policy.onBreak(() => (this.trialAt = Date.now() + halfOpenAfterMs));
  }

  get secondsToTrial(): number {
    return Math.max(1, Math.ceil((this.trialAt - Date.now()) / 1000));
  }
}

interface Prepared extends CircuitBreakerOptions, GuardedMethod {
  readonly circuit: () => Circuit;
}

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
    return {
      ...options,
      advisor: 'CircuitBreaker',
      returns: site.returns,
      mayReplaceRun: false,
      circuit: this.circuits.join(name, { failures, halfOpenAfterMs }),
    };
  }

  around(call: AroundCall<CircuitBreakerOptions, unknown, Prepared>): unknown {
    const { circuit, when = isOutage, fallback } = call.prepared;
    const attempt = (work: Work, signal: AbortSignal | undefined): Promise<unknown> => {
      // It may have waited for a trial call.
      signal?.throwIfAborted();
      return work().catch((error: unknown) => Promise.reject(new Thrown(error, when(error))));
    };
    return throughPolicy(call, call.prepared, async (work, signal) => {
      // A call that is over before it begins must not pass for a trial call.
      signal?.throwIfAborted();
      try {
        return await circuit().policy.execute(() => attempt(work, signal));
      } catch (error) {
        if (!isBrokenCircuitError(error)) throw error instanceof Thrown ? error.error : error;
        const refusal = new CircuitOpenError(placeOf(call), circuit().secondsToTrial);
        if (fallback) return fallback(call, refusal);
        throw refusal;
      }
    });
  }
}

/** A refused request, or a hook that failed, says nothing of the health of what the method calls. */
function isOutage(error: unknown): boolean {
  return clientErrorStatus(error) === undefined && !(error instanceof AdvisorError);
}

/** Stops calling a method that keeps failing: calls get `CircuitOpenError` until a trial call succeeds. */
export const CircuitBreaker = createAdvisor(CallBreaker);
