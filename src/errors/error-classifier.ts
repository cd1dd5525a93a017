import { show } from '../options/option-rules.js';
import { AdvisorError } from './advisor.error.js';
import { logFailure } from './log-failure.js';
import { isAboutData, isNestException, isTemporaryDespiteStatus, statusOf } from './error-shapes.js';
import { asksToTryLater } from './http-responses.js';
import { describeThrown } from './thrown.js';
import { UnavailableError } from './unavailable.error.js';

/** The `classifyError` option of `AdvisorModule`. */
export type ClassifyError = (error: unknown) => 'caller' | 'temporary' | undefined;

/** What `Retryable`, `CircuitBreaker` and `Fallback` do with an error, unless their `when` says otherwise. */
export interface Treatment {
  /** `'unlessHttp'`: retry, unless the `http` option says that the status on another library's error is reliable. */
  readonly retry: boolean | 'unlessHttp';
  /**
   * What the error says of the service. `'uncounted'` neither adds to nor resets a circuit's failures, but a trial call
   * that fails with it closes the circuit.
   */
  readonly circuit: 'healthy' | 'failed' | 'uncounted';
  readonly fallback: boolean;
}

const TREATMENTS = {
  /** The service has failed. This is the default for an unknown error. */
  temporary: { retry: true, circuit: 'failed', fallback: true },
  /** The request was wrong. */
  caller: { retry: false, circuit: 'healthy', fallback: false },
  /** Another library reports a 4xx. */
  reportedCaller: { retry: 'unlessHttp', circuit: 'healthy', fallback: false },
  /** A 408 or a 429. */
  tryLater: { retry: true, circuit: 'healthy', fallback: false },
  /** A missing row or a broken constraint, which a race with another request may have caused. */
  data: { retry: true, circuit: 'healthy', fallback: true },
  /** One of our own refusals with a 4xx, such as a busy lock. The service was not asked. */
  busy: { retry: true, circuit: 'uncounted', fallback: true },
  /** Advice has failed, perhaps after the method had done its work. */
  advice: { retry: false, circuit: 'uncounted', fallback: false },
} as const satisfies Record<string, Treatment>;

/** Decides whose fault an error is, for all the advice of one app. */
export class ErrorClassifier {
  /** @param appRules the app's `classifyError` functions, which a lazy module may add to */
  constructor(private readonly appRules: () => Iterable<ClassifyError> = () => []) {}

  treatmentOf(error: unknown): Treatment {
    if (error instanceof AdvisorError) return TREATMENTS.advice;
    return TREATMENTS[this.askApp(error) ?? classifyByShape(error)];
  }

  private askApp(error: unknown): ReturnType<ClassifyError> {
    for (const classify of this.appRules()) {
      try {
        const answer: unknown = classify(error);
        if (answer === 'caller' || answer === 'temporary') return answer;
        if (answer === undefined) continue;
        throw new TypeError(`It must give 'caller', 'temporary' or undefined, not ${show(answer)}.`);
      } catch (thrown) {
        logFailure(`The classifyError of AdvisorModule failed with ${describeThrown(thrown)}`, thrown);
      }
    }
    return undefined;
  }
}

function classifyByShape(error: unknown): keyof typeof TREATMENTS {
  if (isTemporaryDespiteStatus(error)) return 'temporary';
  const status = statusOf(error);
  if (status === undefined) return isAboutData(error) ? 'data' : 'temporary';
  if (status < 400 || status >= 500) return 'temporary';
  if (error instanceof UnavailableError) return 'busy';
  if (asksToTryLater(status)) return 'tryLater';
  return isNestException(error) ? 'caller' : 'reportedCaller';
}
