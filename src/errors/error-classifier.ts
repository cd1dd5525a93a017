import { show } from '../options/option-rules.js';
import { isCallersAbort } from './aborts.js';
import { AdvisorError } from './advisor.error.js';
import { isAboutData, isUnfitValue } from './database-errors.js';
import { logFailureOf } from './log-failure.js';
import {
  forbidsRetry,
  isGrpcConflict,
  isInvalidValue,
  isJobMoved,
  isOwnAnswer,
  isRefusalInWords,
  isTemporaryDespiteStatus,
  statusOf,
} from './error-shapes.js';
import { asksToTryLater } from './http-responses.js';
import { UnavailableError } from './unavailable.error.js';
import { isRefusalByHook } from './thrown.js';

/** The `classifyError` option of `AdvisorModule`. */
export type ClassifyError = (error: unknown) => 'caller' | 'temporary' | undefined;

/** What `Retryable`, `CircuitBreaker` and `Fallback` do with an error, unless their `when` says otherwise. */
export interface Treatment {
  /** `'unlessHttp'`: retry, unless the `http` option says that the status on another library's error is reliable. */
  readonly retry: boolean | 'unlessHttp';
  /**
   * What the error says of the service. `'uncounted'` neither adds to nor resets a circuit's failures, but a trial call
   * that fails with it closes the circuit. After `'nothing'`, the next call is the trial.
   */
  readonly circuit: 'healthy' | 'failed' | 'uncounted' | 'nothing';
  readonly fallback: boolean;
}

const TREATMENTS = {
  /** The service has failed. This is the default for an unknown error. */
  temporary: { retry: true, circuit: 'failed', fallback: true },
  /** The service has failed, and its client says that another attempt is of no use. */
  lasting: { retry: false, circuit: 'failed', fallback: true },
  /** The service has answered on purpose, with a 3xx or with a refusal that has no status. */
  declined: { retry: false, circuit: 'healthy', fallback: true },
  /** Bad input, or the caller's own abort. The service may not have been asked. */
  futile: { retry: false, circuit: 'nothing', fallback: true },
  /** No failure, but a message to a queue's worker, which has to get it. */
  jobMoved: { retry: false, circuit: 'nothing', fallback: false },
  /** The request was wrong. */
  caller: { retry: false, circuit: 'healthy', fallback: false },
  /** Another library reports a 4xx. */
  reportedCaller: { retry: 'unlessHttp', circuit: 'healthy', fallback: false },
  /** A 408 or a 429. */
  tryLater: { retry: true, circuit: 'healthy', fallback: false },
  /** A missing row, a broken constraint or gRPC's ABORTED, which a race with another request may have caused. */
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

  /** @param args the arguments of the call, among which may be its caller's signal */
  treatmentOf(error: unknown, args: readonly unknown[]): Treatment {
    if (error instanceof AdvisorError) return TREATMENTS.advice;
    return TREATMENTS[this.askApp(error) ?? classifyByShape(error, args)];
  }

  private askApp(error: unknown): ReturnType<ClassifyError> {
    for (const classify of this.appRules()) {
      try {
        const answer: unknown = classify(error);
        if (answer === 'caller' || answer === 'temporary') return answer;
        if (answer === undefined) continue;
        throw new TypeError(`It must give 'caller', 'temporary' or undefined, not ${show(answer)}.`);
      } catch (thrown) {
        logFailureOf('The classifyError of AdvisorModule', thrown);
      }
    }
    return undefined;
  }
}

function classifyByShape(error: unknown, args: readonly unknown[]): keyof typeof TREATMENTS {
  if (isJobMoved(error)) return 'jobMoved';
  if (isTemporaryDespiteStatus(error)) return 'temporary';
  const status = statusOf(error);
  // A response that was aborted halfway has its status already.
  if ((status ?? 0) < 300 && isCallersAbort(error, args)) return 'futile';
  if (status !== undefined) return classifyByStatus(error, status);
  if (isInvalidValue(error) || isUnfitValue(error)) return 'futile';
  if (isAboutData(error) || isGrpcConflict(error)) return 'data';
  if (isRefusalInWords(error)) return 'declined';
  if (isRefusalByHook(error)) return 'caller';
  return forbidsRetry(error) ? 'lasting' : 'temporary';
}

function classifyByStatus(error: unknown, status: number): keyof typeof TREATMENTS {
  if (status < 300 || status >= 500) return 'temporary';
  if (status < 400) return 'declined';
  if (error instanceof UnavailableError) return 'busy';
  if (asksToTryLater(status)) return 'tryLater';
  return isOwnAnswer(error) ? 'caller' : 'reportedCaller';
}
