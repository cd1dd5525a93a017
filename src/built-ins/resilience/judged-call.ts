import { onFailedAttempt } from '../../context/failed-attempts.js';
import { currentSignalScope } from '../../context/signal.js';
import type { RunCall, Site } from '../../core.js';
import type { ErrorClassifier, Treatment } from '../../errors/error-classifier.js';
import { logOptionFailure } from '../../errors/option-failures.js';
import { fullNameOf } from '../../options/method-checks.js';
import { describeFailure } from '../../redaction/masked-call.js';
import { errorForResult, isFailedResult } from '../failed-results.js';
import { whenAnswered } from '../fallback/when-answered.js';
import { isDueToEarlierAttempt } from '../guarded-attempts.js';
import { CircuitOpenError, isDueToOwnLimits } from './rejections.js';
import type { CircuitBreakerOptions } from './resilience-options.js';

/** What a call has shown of the service's health. A trial call that shows `'nothing'` leaves the trial to the next call. */
export type Verdict = Treatment['circuit'];

/** A method's options, merged with the app's. */
export interface JudgingOptions extends CircuitBreakerOptions {
  readonly site: Site;
}

/**
 * A call that wants to pass a circuit. It applies the method's own `when`, `whenResult` and `fallback`, which may differ
 * among the methods that share the circuit.
 */
export class JudgedCall {
  /** The last failure that came while the caller was still waiting: of the call, or of an attempt inside it. */
  private failure: { error: unknown } | undefined;

  constructor(
    readonly call: RunCall<unknown, unknown, JudgingOptions>,
    private readonly classifier: ErrorClassifier,
  ) {}

  /** Runs the method. @param holds whether other calls wait for this one */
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

  /** What made the verdict `failed`, masked for the log. */
  describeFailure(): string {
    return describeFailure(this.failure?.error, this.call.prepared.site, this.call.args);
  }

  /** Answers a call that the circuit does not let through. @param secondsToTrial unknown while it is tripped */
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
