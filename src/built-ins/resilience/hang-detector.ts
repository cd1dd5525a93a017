import type { RunCall } from '../../core.js';
import { now } from '../../time/clock.js';

/** Timers and clocks differ by a little, so two runs under one time limit are never exactly as long as each other. */
const CLOCK_TOLERANCE = 0.9;

/** Tells a queue that is long because its service hangs from one that is long because of the load. */
export class HangDetector {
  /** How many runs have ended before their callers gave up. */
  private answers = 0;
  /** The longest that a call had run when its caller gave up, since the service last answered. */
  private longestGivenUpMs = 0;
  private readonly startTimes = new Map<RunCall, number>();

  /** Runs a call that has a slot. */
  async watchRun(call: RunCall): Promise<unknown> {
    const startedAt = now();
    this.startTimes.set(call, startedAt);
    let hasResult = false;
    try {
      const result = await call.run();
      hasResult = !call.isCancelled;
      return result;
    } finally {
      this.startTimes.delete(call);
      if (!hasResult && call.signal.aborted) {
        this.longestGivenUpMs = Math.max(this.longestGivenUpMs, now() - startedAt);
      } else {
        this.answers++;
        this.longestGivenUpMs = 0;
      }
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
      return [...this.startTimes].some(
        ([call, startedAt]) => time - startedAt > enoughMs && call.signal.aborted,
      );
    };
  }
}
