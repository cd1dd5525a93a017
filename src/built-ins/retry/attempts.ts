import { Observable } from 'rxjs';
import type { AroundCall, Site } from '../../core.js';
import { failedAttemptListener } from '../../context/failed-attempts.js';
import { onAbort } from '../../async/on-abort.js';
import { isCancelled } from '../../engine/layer-call.js';
import { logOptionFailure } from '../../errors/option-failures.js';
import type { ErrorClassifier } from '../../errors/error-classifier.js';
import { asksToTryLater, isFetchResponse, releaseBody, retryAfterMs } from '../../errors/http-responses.js';
import { WATCHES } from '../../transactions/boundary-watch.js';
import { errorForResult, isFailedResult } from '../failed-results.js';
import { GuardedAttempts } from '../guarded-attempts.js';
import type { OneShotArguments } from '../one-shot-arguments.js';
import { backoffMs, maxDelayOf, type RetryableOptions } from './retry-options.js';

export type RetriedCall = AroundCall<RetryableOptions, unknown, Site>;

/** How an attempt has failed: it threw an error, or returned a fetch response or a result that counts as a failure. */
export interface AttemptFailure {
  readonly kind: 'error' | 'response' | 'result';
  readonly value: unknown;
}

/** What a retry needs to know of its app. */
interface RetryingApp {
  readonly classifier: ErrorClassifier;
  readonly closing?: { readonly isClosed: boolean; onClose(listener: () => void): () => void };
}

/** Decides, for one call, which attempts have failed and whether another follows. */
export class Attempts extends GuardedAttempts<RetriedCall> {
  declare private readonly app: RetryingApp;
  /** The attempt that gave a lazy result, once that has been run. Each run counts on from there. */
  declare private lazyAttempt?: number;

  constructor(call: RetriedCall, app: RetryingApp, oneShots?: OneShotArguments) {
    super(call, oneShots);
    this.app = app;
  }

  /** For a subscription, or a run of a lazy query. The first goes on with the attempt that the method's body began. */
  ofLazyRun(): Attempts {
    const attempts = this.lazyAttempt ? new Attempts(this.call, this.app, this.oneShots) : this;
    attempts.attempt = this.lazyAttempt ??= this.attempt;
    return attempts;
  }

  /** Calls the method for an attempt after the first. */
  repeat(): unknown {
    this.beginRepeat();
    return this.watch(() => this.call.proceed());
  }

  /** The failure that a thrown error stands for. Ask once for each attempt. */
  failureOf(error: unknown): AttemptFailure {
    return { kind: 'error', value: this.causeOf(error) };
  }

  /** The failure that a returned value stands for, if any. */
  failureIn(value: unknown): AttemptFailure | undefined {
    const { http, whenResult } = this.call.options;
    if (isFailedResult(whenResult, value, 'Retryable', this.call)) return { kind: 'result', value };
    const isFailed = http && isFetchResponse(value) && (value.status >= 500 || asksToTryLater(value.status));
    return isFailed ? { kind: 'response', value } : undefined;
  }

  /**
   * Reports a failed attempt. Gives the wait before the next one, or nothing if there is to be none.
   * @param canWait `false` for a synchronous method, which is tried again at once
   */
  delayAfter(failure: AttemptFailure, signal?: AbortSignal, canWait = true): number | undefined {
    const { call, attempt } = this;
    const { attempts = 3, http, when, onRetry } = call.options;
    const error = errorOf(failure);
    failedAttemptListener()?.(error);
    if (signal?.aborted || isCancelled(call) || this.app.closing?.isClosed || attempts === 1) {
      return undefined;
    }

    if (this.isTransactionAborted && !this.canRepeat(failure)) return undefined;

    const isLast = attempt >= attempts;
    // `when` is asked only where its answer can lead to another attempt.
    if (!(isLast && when) && !this.isWorthRetrying(failure)) return undefined;
    const askedMs = (http && retryAfterMs(failure.value)) || 0;
    if (isLast || askedMs > maxDelayOf(call.options)) {
      call.emit('retry-exhausted', { attempt, error });
      return undefined;
    }
    if (!this.canRepeat(failure)) return undefined;

    // A transaction in `onRetry` is not the method's work.
    WATCHES.leave(() => new Promise((resolve) => resolve(onRetry?.(failure.value, attempt, call)))).catch(
      (thrown: unknown) => logOptionFailure('onRetry', 'Retryable', call, thrown),
    );
    const delayMs = canWait ? Math.max(askedMs, backoffMs(call, failure.value, attempt)) : 0;
    call.emit('retry', { attempt, error, delayMs });
    return delayMs;
  }

  /** Emits `true` when it is time for the next attempt, or `false` as soon as there is to be none. */
  wait(failure: AttemptFailure, delayMs: number | undefined, signal?: AbortSignal): Observable<boolean> {
    return new Observable((subscriber) => {
      if (delayMs === undefined) return subscriber.next(false);
      // A response stays readable until the wait is over: if that is cut short, it is what the caller gets.
      let hasGivenUp = false;
      const giveUp = (): void => {
        hasGivenUp = true;
        subscriber.next(false);
      };
      const timer = setTimeout(() => {
        if (!this.canRepeat(failure)) return giveUp();
        release();
        subscriber.next(true);
      }, delayMs);
      const release = (): void => {
        clearTimeout(timer);
        const isDropped = !hasGivenUp && (failure.kind !== 'error' || this.call.options.http);
        if (isDropped && isFetchResponse(failure.value)) releaseBody(failure.value);
      };
      subscriber.add(release);
      subscriber.add(this.app.closing?.onClose(giveUp));
      return onAbort(signal, giveUp);
    });
  }

  /** Whether the method may run again. Ask after a wait too, since a stream may be read or a commit made meanwhile. */
  private canRepeat(failure: AttemptFailure): boolean {
    const { call } = this;
    return !isCancelled(call) && !this.refusesRepeat('Retryable', errorOf(failure), call.options.idempotent);
  }

  private isWorthRetrying({ kind, value }: AttemptFailure): boolean {
    const { when, http } = this.call.options;
    if (kind === 'result') return true;
    try {
      if (when) return when(value, this.attempt);
    } catch (thrown) {
      return logOptionFailure('when', 'Retryable', this.call, thrown) ?? false;
    }
    if (kind === 'response') return true;
    const { retry } = this.app.classifier.treatmentOf(value, this.call.args);
    return retry === 'unlessHttp' ? !http : retry;
  }
}

function errorOf({ kind, value }: AttemptFailure): unknown {
  return kind === 'error' ? value : errorForResult(value);
}
