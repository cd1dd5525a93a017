import {
  circuitBreaker,
  CircuitState,
  ConsecutiveBreaker,
  handleAll,
  type CircuitBreakerPolicy,
} from 'cockatiel';
import { currentSignal, type RunCall } from '../../core.js';
import { Trial } from './trial.js';

/** What a call has shown of the service. One that is `uncounted` ends no run of failures, but passes a trial. */
export type Verdict = 'healthy' | 'failed' | 'uncounted' | 'nothing';

/** A call that wants to pass the circuit. */
export interface GuardedCall {
  readonly call: RunCall;
  /** Runs the method. @param holds whether other calls wait for this one */
  run(holds: boolean): Promise<unknown>;
  /** What the run has shown. @param failure missing if it gave a value */
  judge(failure?: { error: unknown }): Verdict;
  /** Answers a call that the circuit does not let through. */
  refuse(secondsToTrial: number): unknown;
}

/**
 * One circuit. Cockatiel counts the failures and keeps the state. Calls do not run through its policy, where each
 * would have to count as a success or a failure. The policy is told the verdicts that count instead.
 */
export class Circuit {
  private readonly policy: CircuitBreakerPolicy;
  private readonly halfOpenAfterMs: number;
  private trialAt = 0;
  private trial: Trial | undefined;
  private hasFailures = false;

  constructor({ failures = 5, halfOpenAfterMs = 10_000 }: { failures?: number; halfOpenAfterMs?: number }) {
    this.halfOpenAfterMs = halfOpenAfterMs;
    this.policy = circuitBreaker(handleAll, {
      halfOpenAfter: halfOpenAfterMs,
      breaker: new ConsecutiveBreaker(failures),
    });
    this.policy.onBreak(() => (this.trialAt = Date.now() + halfOpenAfterMs));
  }

  run(guarded: GuardedCall): Promise<unknown> {
    if (!this.isClosed || currentSignal()?.aborted) return this.runUnlessOpen(guarded);
    return guarded.run(false).then(
      (value) => {
        const verdict = guarded.judge();
        if (this.hasFailures || verdict === 'failed') void this.count(verdict);
        return value;
      },
      async (error: unknown) => {
        await this.count(guarded.judge({ error }));
        throw error;
      },
    );
  }

  private get isClosed(): boolean {
    return this.policy.state === CircuitState.Closed;
  }

  /** A call that ends after the circuit has opened says nothing new. */
  private count(verdict: Verdict): Promise<void> | undefined {
    if (!this.isClosed || (verdict !== 'healthy' && verdict !== 'failed')) return undefined;
    this.hasFailures = verdict === 'failed';
    return this.tell(() => verdict === 'healthy');
  }

  private tell(isHealthy: () => boolean | Promise<boolean>): Promise<void> {
    const report = async (): Promise<void> => {
      if (!(await isHealthy())) throw new Error('The call failed.');
    };
    // It rejects with that very error, or because the circuit is open.
    return this.policy.execute(report).catch(() => undefined);
  }

  private async runUnlessOpen(guarded: GuardedCall): Promise<unknown> {
    let deadline: number | undefined;
    for (;;) {
      guarded.call.signal.throwIfAborted();
      if (this.isClosed) return await this.run(guarded);
      const trial = this.trial ?? this.beginTrial();
      if (trial?.includesCaller) return await guarded.run(false);
      if (trial?.isVacant) return await this.runAsTrial(trial, guarded);
      deadline ??= trial?.overdueAt;
      if (!trial || !(await trial.whenChanged(deadline!, guarded.call.signal))) {
        return guarded.refuse(Math.max(1, Math.ceil((this.trialAt - Date.now()) / 1000)));
      }
    }
  }

  private beginTrial(): Trial | undefined {
    if (Date.now() < this.trialAt) return undefined;
    const told = this.tell(() => (this.trial = new Trial(this.halfOpenAfterMs)).isHealthy);
    this.trial?.endAfter(told.then(() => (this.trial = undefined)));
    return this.trial;
  }

  private async runAsTrial(trial: Trial, guarded: GuardedCall): Promise<unknown> {
    const turn = trial.takeTurn();
    let verdict: Verdict = 'nothing';
    try {
      const value = await trial.run(() => guarded.run(true));
      verdict = guarded.judge();
      return value;
    } catch (error) {
      verdict = guarded.judge({ error });
      throw error;
    } finally {
      if (verdict === 'nothing') trial.passOn(turn);
      else await trial.decide(verdict !== 'failed');
    }
  }
}
