import { ContextVariable } from '../../context/context-variable.js';
import { onAbort } from '../../context/on-abort.js';

/**
 * The trials whose trial call has called the present code. Such nested calls pass, or they would wait for their caller.
 */
const trialsAbove = new ContextVariable<readonly Trial[]>();

/**
 * The half-open state of a circuit. One call at a time has the turn to be the trial call, until one gives a verdict.
 */
export class Trial {
  hasEnded = false;
  /** When the present turn expires, and another call may take it. */
  overdueAt = 0;
  private turn: object | undefined;
  private readonly waiting = new Set<() => void>();

  constructor(private readonly maxTurnMs: number) {}

  /** Runs a call as the trial call. */
  run(work: () => Promise<unknown>): Promise<unknown> {
    const above = trialsAbove.get()?.filter((trial) => !trial.hasEnded) ?? [];
    const lease = trialsAbove.lease([...above, this]);
    return lease.run(work).finally(() => lease.end());
  }

  /** Whether the present code was called by the trial call. */
  get isCallerInside(): boolean {
    return trialsAbove.get()?.includes(this) ?? false;
  }

  /** Whether the next call may be the trial call. */
  get isVacant(): boolean {
    return !this.turn || Date.now() >= this.overdueAt;
  }

  /** Makes other calls wait, for at most `maxTurnMs`. Returns a token for `passOn`. */
  takeTurn(): object {
    this.overdueAt = Date.now() + this.maxTurnMs;
    return (this.turn = {});
  }

  /** Gives the turn to the next call, after a trial call that has shown nothing of the service. */
  passOn(turn: object): void {
    if (this.turn !== turn) return;
    this.turn = undefined;
    this.wake();
  }

  /** The circuit has closed or opened. */
  end(): void {
    this.hasEnded = true;
    this.wake();
  }

  /** Resolves when the turn is free, the trial is over or the signal aborts, and with `false` if the deadline comes first. */
  whenChanged(deadline: number, signal: AbortSignal | undefined): Promise<boolean> {
    return new Promise((resolve) => {
      const end = (hasChanged: boolean): void => {
        clearTimeout(timer);
        stopListening();
        this.waiting.delete(wake);
        resolve(hasChanged);
      };
      const wake = (): void => end(true);
      const timer = setTimeout(() => end(false), Math.max(0, deadline - Date.now()));
      const stopListening = onAbort(signal, wake);
      this.waiting.add(wake);
    });
  }

  private wake(): void {
    for (const wake of this.waiting) wake();
  }
}
