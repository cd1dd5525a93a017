import { Inject, Injectable, Optional } from '@nestjs/common';
import type { Advice, AdviceDecorator, RunCall, Site } from '../../core.js';
import { builtIn } from '../../decorators/built-in-decorator.js';
import type { Unknown } from '../../decorators/typed-options.js';
import { ErrorClassifier } from '../../errors/error-classifier.js';
import { mergeAndCheckOptions } from '../../options/check-options.js';
import type { ArgumentsWithWhenResult } from '../failed-results.js';
import { Circuit } from './circuit.js';
import { JudgedCall, type JudgingOptions } from './judged-call.js';
import { BREAKER_RULES, RESILIENCE_OPTIONS } from './resilience-options.js';
import type {
  CircuitBreakerOptions,
  CircuitSettings,
  ResilienceAdviceOptions,
} from './resilience-options.js';
import { SharedStates, type Shared } from './shared-state.js';

interface Prepared extends JudgingOptions {
  readonly circuit: Shared<CircuitSettings, Circuit>;
}

/** The advice behind `@CircuitBreaker`. */
@Injectable()
export class CallBreaker implements Advice<CircuitBreakerOptions, unknown, Prepared> {
  static readonly followsQueries = true;

  /** @internal */
  readonly circuits: SharedStates<CircuitSettings, Circuit>;
  @Optional() @Inject(ErrorClassifier) private readonly classifier: ErrorClassifier = new ErrorClassifier();

  constructor(@Inject(RESILIENCE_OPTIONS.token) private readonly defaults: ResilienceAdviceOptions) {
    const appWide = defaults.circuitBreaker ?? {};
    this.circuits = new SharedStates((name, own) => {
      // A method's own `failures` also comes before the app's `failureRate`.
      const { failures, failureRate } = (own.failures ?? own.failureRate) ? own : appWide;
      const halfOpenAfterMs = own.halfOpenAfterMs ?? appWide.halfOpenAfterMs;
      return new Circuit(name, { failures, failureRate, halfOpenAfterMs });
    });
  }

  prepare(site: Site<CircuitBreakerOptions>): Prepared {
    const options = mergeAndCheckOptions<CircuitBreakerOptions>(
      site.options,
      this.defaults.circuitBreaker,
      BREAKER_RULES,
    );
    const { failures, failureRate, halfOpenAfterMs } = site.options;
    return {
      ...options,
      site,
      circuit: this.circuits.join(site, { failures, failureRate, halfOpenAfterMs }),
    };
  }

  aroundRun(call: RunCall<CircuitBreakerOptions, unknown, Prepared>): Promise<unknown> {
    return call.prepared.circuit.get().run(new JudgedCall(call, this.classifier));
  }
}

/** Stops calling a method that keeps failing: calls get `CircuitOpenError` until a trial call succeeds. */
export const CircuitBreaker: <Member = Unknown, Holder = Unknown>(
  ...args: ArgumentsWithWhenResult<CircuitBreakerOptions, Member, Holder>
) => AdviceDecorator<Member, Holder> = builtIn('CircuitBreaker', CallBreaker, 'ResilienceAdviceModule');
