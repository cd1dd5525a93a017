import { TaskCancelledError } from 'cockatiel';
import { onAbort } from '../../async/on-abort.js';
import { captureContext } from '../../async/capture-context.js';
import type { RunCall, Site } from '../../core.js';
import { now } from '../../time/clock.js';
import { errorForResult } from '../failed-results.js';
import { GuardedAttempts } from '../guarded-attempts.js';

type PolicyCall = RunCall<unknown, unknown, Site>;

interface Attempt {
  outcome?: Promise<unknown>;
  /** What the method returned. Under cockatiel's cooperative timeout, an attempt may return after it has failed. */
  returned?: { readonly value: unknown };
  failure?: { readonly error: unknown };
  endedAt?: number;
}

/**
 * Runs the method each time that a cockatiel policy asks, for one call. A policy does not say what it is made of, so
 * retries, timeouts and fallbacks are inferred from how it runs the method.
 */
export class PolicyAttempts extends GuardedAttempts<PolicyCall> {
  /**
   * A bulkhead starts a waiting call in the async context of the call that has just ended, so each restores its own.
   */
  private readonly inCallContext = captureContext();
  private last: Attempt | undefined;

  run(signal: AbortSignal): Promise<unknown> {
    return this.inCallContext(() => {
      const { call, last, attempt } = this;
      if (last) {
        const { failure, returned, endedAt } = last;
        const error = failure ? failure.error : errorForResult(returned?.value);
        if (this.refusesRepeat('Resilient', error)) return last.outcome!;
        if (endedAt !== undefined) call.emit('retry', { attempt, error, delayMs: now() - endedAt });
        this.beginRepeat();
      }
      const next: Attempt = (this.last = {});
      return (next.outcome = this.runUnder(signal, next));
    });
  }

  /** For when the policy has given a value. That is a fallback if the method's last attempt failed. */
  noteSuccess(value: unknown): void {
    const { failure, returned } = this.last ?? {};
    if (failure && !(returned && Object.is(returned.value, value))) this.call.emit('fallback', failure);
  }

  /**
   * Runs one attempt. A signal other than the call's own comes from a timeout policy, so its abort is a timeout. An
   * Observable that it stops fails with cockatiel's `TaskCancelledError`.
   */
  private async runUnder(signal: AbortSignal, attempt: Attempt): Promise<unknown> {
    const { call } = this;
    const policySignal = signal === call.signal ? undefined : signal;
    const startedAt = now();
    const stopListening = onAbort(policySignal, () => {
      if (call.signal.aborted) return;
      attempt.failure = { error: new TaskCancelledError() };
      attempt.endedAt = now();
      this.inCallContext(() => call.emit('timeout', { ms: now() - startedAt }));
    });
    try {
      const result = await this.watch(() => call.run({ signal: policySignal }));
      attempt.returned = { value: result };
      return result;
    } catch (thrown) {
      const error = attempt === this.last ? this.causeOf(thrown) : thrown;
      attempt.failure ??= { error };
      const wasStopped =
        call.prepared.returns === 'observable' && policySignal?.aborted && error === signal.reason;
      throw wasStopped ? new TaskCancelledError() : error;
    } finally {
      attempt.endedAt ??= now();
      stopListening();
    }
  }
}
