import { currentSignal, type RunCall } from '../../core.js';
import { LogWriter } from '../../logging/log-writer.js';
import { now } from '../../time/clock.js';
import type { JudgedCall, Verdict } from './judged-call.js';
import type { CircuitSettings } from './resilience-options.js';
import { Trial } from './trial.js';

type Emit = RunCall['emit'];

/** Counts a call of one period in which a circuit is closed, and says whether the circuit should now open. */
type Tally = (hasFailed: boolean) => boolean;

/** One circuit. Calls do not run through cockatiel's policy, where each would have to count as a success or a failure. */
export class Circuit {
  state: 'closed' | 'open' | 'half-open' = 'closed';
  private readonly logger = new LogWriter('CircuitBreaker');
  private readonly halfOpenAfterMs: number;
  private tally: Tally;
  /** When an open circuit lets a trial call through. `Infinity` while it is tripped. */
  private trialAt = 0;
  private trial: Trial | undefined;

  constructor(
    readonly name: string,
    private readonly settings: CircuitSettings,
  ) {
    this.halfOpenAfterMs = settings.halfOpenAfterMs ?? 10_000;
    this.tally = newTally(settings);
  }

  get isTripped(): boolean {
    return this.trialAt === Infinity;
  }

  run(judged: JudgedCall): Promise<unknown> {
    if (this.state !== 'closed' || currentSignal()?.aborted) return this.runOrRefuse(judged);
    const { tally } = this;
    return judged.run(false).then(
      (result) => {
        this.count(judged.judgeResult(result), judged, tally);
        return result;
      },
      (error: unknown) => {
        this.count(judged.judgeError(error), judged, tally);
        throw error;
      },
    );
  }

  /** Keeps the circuit open until `reset`. */
  trip(emit: Emit): void {
    if (this.isTripped) return;
    this.logger.report('warn', `The circuit "${this.name}" was tripped, and stays open until it is reset.`);
    this.open(Infinity, emit);
  }

  /** Closes the circuit, and forgets its failures. */
  reset(emit: Emit): void {
    if (this.state === 'closed') this.tally = newTally(this.settings);
    else this.close('it was reset', emit);
  }

  /** A call counts only for the period in which it began: after the circuit has opened or was reset, it is old news. */
  private count(verdict: Verdict, judged: JudgedCall, tally: Tally): void {
    if (this.state !== 'closed' || tally !== this.tally) return;
    const hasFailed = verdict === 'failed';
    if ((!hasFailed && verdict !== 'healthy') || !tally(hasFailed)) return;
    this.logger.report(
      'warn',
      `The circuit "${this.name}" has opened, and refuses calls until a trial succeeds. ` +
        (hasFailed
          ? `The last failure was ${judged.describeFailure()}`
          : 'Too many recent calls have failed.'),
    );
    this.open(this.halfOpenAfterMs, judged.call.emit);
  }

  private open(forMs: number, emit: Emit): void {
    this.trialAt = now() + forMs;
    this.changeState('open', emit);
  }

  private close(reason: string, emit: Emit): void {
    this.logger.report('log', `The circuit "${this.name}" has closed, because ${reason}.`);
    this.trialAt = 0;
    this.tally = newTally(this.settings);
    this.changeState('closed', emit);
  }

  private changeState(state: Circuit['state'], emit: Emit): void {
    this.trial?.end();
    this.trial = state === 'half-open' ? new Trial(this.halfOpenAfterMs) : undefined;
    this.state = state;
    emit(`circuit-${state}`, { name: this.name });
  }

  /** The slow path: runs the call as the trial, makes it wait for the trial's verdict, or refuses it. */
  private async runOrRefuse(judged: JudgedCall): Promise<unknown> {
    const { call } = judged;
    let deadline: number | undefined;
    for (;;) {
      call.signal.throwIfAborted();
      if (this.state === 'open' && now() >= this.trialAt) this.changeState('half-open', call.emit);
      if (this.state === 'closed') return await this.run(judged);
      const { trial } = this;
      if (trial?.isCallerInside) return await judged.run(false);
      if (trial?.isVacant) return await this.runAsTrial(trial, judged);
      deadline ??= trial?.overdueAt;
      if (trial && (await trial.whenChanged(deadline!, call.signal))) continue;

      call.emit('circuit-rejected', { name: this.name });
      const seconds = Math.max(1, Math.ceil((this.trialAt - now()) / 1000));
      return judged.refuse(seconds === Infinity ? undefined : seconds);
    }
  }

  private async runAsTrial(trial: Trial, judged: JudgedCall): Promise<unknown> {
    const turn = trial.takeTurn();
    let verdict: Verdict = 'nothing';
    try {
      const result = await trial.run(() => judged.run(true));
      verdict = judged.judgeResult(result);
      return result;
    } catch (error) {
      verdict = judged.judgeError(error);
      throw error;
    } finally {
      // The first verdict ends the trial, even that of an overdue call.
      if (verdict === 'nothing' || trial !== this.trial) trial.passOn(turn);
      else if (verdict === 'failed') this.open(this.halfOpenAfterMs, judged.call.emit);
      else this.close('a trial call succeeded', judged.call.emit);
    }
  }
}

function newTally({ failures = 5, failureRate }: CircuitSettings): Tally {
  let failed = 0;
  if (!failureRate) return (hasFailed) => (failed = hasFailed ? failed + 1 : 0) >= failures;
  const { above, of: size } = failureRate;
  const recent: boolean[] = [];
  let calls = 0;
  return (hasFailed) => {
    const oldest = calls++ % size;
    failed += Number(hasFailed) - Number(recent[oldest] ?? false);
    recent[oldest] = hasFailed;
    return calls >= size && failed / size > above;
  };
}
