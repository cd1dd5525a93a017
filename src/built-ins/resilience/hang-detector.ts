import type { RunCall } from '../../core.js';
import { now } from '../../time/clock.js';

/** Timers and clocks differ by a little, so two runs under one time limit are never exactly as long as each other. */
const CLOCK_TOLERANCE = 0.9;

/** The run of a call that has a slot. */
export interface WatchedRun {
  /** The call, while it runs. */
  subject?: RunCall;
  startedAt: number;
}

/** Tells a queue that is long because its service hangs from one that is long because of the load. */
export class HangDetector {
  /** How many runs have ended before their callers gave up. */
  private answers = 0;
  /** The longest that a call had run when its caller gave up, since the service last answered. */
  private longestGivenUpMs = 0;

  /** @param runs gives all that are running, and perhaps others */
  constructor(private readonly runs: () => Iterable<WatchedRun>) {}

  noteStart(run: WatchedRun, call: RunCall): void {
    run.subject = call;
    run.startedAt = now();
  }

  /** @param hasResult whether the method gave one to a caller that still wanted it */
  noteEnd({ subject: call, startedAt }: WatchedRun, hasResult: boolean): void {
    if (!hasResult && call!.signal.aborted) {
      this.longestGivenUpMs = Math.max(this.longestGivenUpMs, now() - startedAt);
    } else {
      this.answers++;
      this.longestGivenUpMs = 0;
    }
  }

  /**
   * Call this when a call joins the queue. The returned function says whether the service hangs: no call has been
   * answered since, and some call has timed out after running about as long as the queued call has waited.
   */
  watchQueuedCall(): () => boolean {
    const [answers, joinedAt] = [this.answers, now()];
    return () => {
      if (this.answers !== answers) return false;
      const time = now();
      const enoughMs = (time - joinedAt) * CLOCK_TOLERANCE;
      if (this.longestGivenUpMs > enoughMs) return true;
      return [...this.runs()].some(
        ({ subject: call, startedAt }) => time - startedAt > enoughMs && call?.signal.aborted,
      );
    };
  }
}
