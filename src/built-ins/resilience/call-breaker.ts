import { Inject, Injectable, Optional } from '@nestjs/common';
import { onFailedAttempt } from '../../context/failed-attempts.js';
import { currentSignalScope } from '../../context/signal.js';
import type { Advice, AdviceDecorator, RunCall, Site } from '../../core.js';
import { builtIn } from '../../decorators/built-in-decorator.js';
import type { Unknown } from '../../decorators/typed-options.js';
import { fullNameOf } from '../../options/method-checks.js';
import { logOptionFailure } from '../../errors/option-failures.js';
import { ErrorClassifier } from '../../errors/error-classifier.js';
import { mergeAndCheckOptions } from '../../options/check-options.js';
import { describeFailure } from '../../redaction/masked-call.js';
import { errorForResult, isFailedResult, type ArgumentsWithWhenResult } from '../failed-results.js';
import { whenAnswered } from '../fallback/when-answered.js';
import { isDueToEarlierAttempt } from '../guarded-attempts.js';
import { Circuit, type GuardedCall, type Verdict } from './circuit.js';
import { CircuitOpenError, isDueToOwnLimits } from './rejections.js';
import { BREAKER_RULES, RESILIENCE_OPTIONS } from './resilience-options.js';
import type {
  CircuitBreakerOptions,
  CircuitSettings,
  ResilienceAdviceOptions,
} from './resilience-options.js';
import { SharedStates, type Shared } from './shared-state.js';

interface Prepared extends CircuitBreakerOptions {
  readonly circuit: Shared<CircuitSettings, Circuit>;
  readonly site: Site;
}

type BreakerCall = RunCall<CircuitBreakerOptions, unknown, Prepared>;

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

  aroundRun(call: BreakerCall): Promise<unknown> {
    return call.prepared.circuit.get().run(new JudgedCall(call, this.classifier));
  }
}

/** Applies a method's own `when`, `whenResult` and `fallback`, which may differ among the methods that share a circuit. */
class JudgedCall implements GuardedCall {
  /** The last failure that came while the caller was still waiting: of the call, or of an attempt inside it. */
  private failure: { error: unknown } | undefined;

  constructor(
    readonly call: BreakerCall,
    private readonly classifier: ErrorClassifier,
  ) {}

  run(holds: boolean): Promise<unknown> {
    const { call } = this;
    // Only a caller's time limit can hide failed attempts, and without one the async context may stay off.
    if (!currentSignalScope()) return call.run({ holds });
    const note = (error: unknown): void => {
      if (!call.signal.aborted) this.failure = { error };
    };
    return onFailedAttempt(note, () => call.run({ holds }));
  }

  judgeResult(result: unknown): Verdict {
    const { call } = this;
    if (call.isCancelled) return this.judgeAfterCallerLeft();
    const { whenResult, site } = call.prepared;
    // An Observable may end without a value.
    if (!whenResult || (result === undefined && site.returns === 'observable')) return 'healthy';
    if (!isFailedResult(whenResult, result, 'CircuitBreaker', call)) return 'healthy';
    this.failure = { error: errorForResult(result) };
    return 'failed';
  }

  judgeError(error: unknown): Verdict {
    if (this.call.signal.aborted) return this.judgeAfterCallerLeft();
    this.failure = { error };
    return this.verdictOn(error);
  }

  describeFailure(): string {
    return describeFailure(this.failure?.error, this.call.prepared.site, this.call.args);
  }

  refuse(secondsToTrial: number | undefined): unknown {
    const { fallback } = this.call.prepared;
    const error = new CircuitOpenError(fullNameOf(this.call), secondsToTrial);
    if (!fallback) throw error;
    return whenAnswered(fallback(this.call, error), () => this.call.emit('fallback', { error }));
  }

  /** That the caller gave up is not the service's fault, but the attempts that had failed by then are. */
  private judgeAfterCallerLeft(): Verdict {
    return this.failure && this.verdictOn(this.failure.error) === 'failed' ? 'failed' : 'nothing';
  }

  private verdictOn(error: unknown): Verdict {
    if (isDueToOwnLimits(error) || isDueToEarlierAttempt(error)) return 'nothing';
    const isCounted = this.askWhen(error);
    if (isCounted) return 'failed';
    const { circuit } = this.classifier.treatmentOf(error, this.call.args);
    return isCounted === false && circuit === 'failed' ? 'uncounted' : circuit;
  }

  private askWhen(error: unknown): boolean | undefined {
    const { when } = this.call.prepared;
    try {
      return when && Boolean(when(error));
    } catch (thrown) {
      return logOptionFailure('when', 'CircuitBreaker', this.call, thrown);
    }
  }
}

/** Stops calling a method that keeps failing: calls get `CircuitOpenError` until a trial call succeeds. */
export const CircuitBreaker: <Member = Unknown, Holder = Unknown>(
  ...args: ArgumentsWithWhenResult<CircuitBreakerOptions, Member, Holder>
) => AdviceDecorator<Member, Holder> = builtIn('CircuitBreaker', CallBreaker, 'ResilienceAdviceModule');
