import { Hold, HoldKind } from '../../context/holds.js';
import { onAbort } from '../../context/on-abort.js';
import { now } from '../../time/clock.js';

/** A call that a trial call makes passes the same circuit, or it would wait for its own caller. */
const TRIAL_CALLS = new HoldKind<Hold<Trial>>(true);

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
    return new Hold(TRIAL_CALLS, this).runToEnd(work);
  }

  /** Whether the present code was called by the trial call. */
  get isCallerInside(): boolean {
    return [...TRIAL_CALLS.all()].some(({ subject }) => subject === this);
  }

  /** Whether the next call may be the trial call. */
  get isVacant(): boolean {
    return !this.turn || now() >= this.overdueAt;
  }

  /** Makes other calls wait, for at most `maxTurnMs`. Returns a token for `passOn`. */
  takeTurn(): object {
    this.overdueAt = now() + this.maxTurnMs;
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
      const timer = setTimeout(() => end(false), Math.max(0, deadline - now()));
      const stopListening = onAbort(signal, wake);
      this.waiting.add(wake);
    });
  }

  private wake(): void {
    for (const wake of this.waiting) wake();
  }
}
