import { Hold, HoldKind } from '../../context/holds.js';
import { now } from '../../time/clock.js';
import { beginSpan } from '../../time/spans.js';
import { WaitGroup, within, WOKEN } from '../../time/within.js';

/** A call that a trial call makes passes the same circuit, or it would wait for its own caller. */
const TRIAL_CALLS = new HoldKind<Hold<Trial>>(true);

/**
 * The half-open state of a circuit. One call at a time has the turn to be the trial call, until one gives a verdict.
 */
export class Trial {
  /** When the present turn expires, and another call may take it. It is 0 while no call has the turn. */
  overdueAt = 0;
  private readonly waiting = new WaitGroup();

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
    return now() >= this.overdueAt;
  }

  /** Makes other calls wait, for at most `maxTurnMs`. Returns the turn's expiry, by which `passOn` knows it. */
  takeTurn(): number {
    return (this.overdueAt = now() + this.maxTurnMs);
  }

  /** Gives the turn to the next call, after a trial call that has shown nothing of the service. */
  passOn(turn: number): void {
    if (this.overdueAt !== turn) return;
    this.overdueAt = 0;
    this.waiting.wake();
  }

  /** The circuit has closed or opened. */
  end(): void {
    this.waiting.wake();
  }

  /** Gives `true` when the turn is free or the trial is over, and `false` if the deadline comes first. */
  async whenChanged(deadline: number, signal: AbortSignal): Promise<boolean> {
    const span = beginSpan('trial-wait');
    let hasChanged = false;
    try {
      hasChanged = (await within(deadline - now(), undefined, { signal, group: this.waiting })) === WOKEN;
      return hasChanged;
    } finally {
      span?.end(hasChanged ? 'ended' : 'given-up');
    }
  }
}
