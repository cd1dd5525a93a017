/** Timers and clocks differ by a little, so two runs of one time limit are never quite as long as each other. */
const NEARLY = 0.9;

/** A call in a slot. */
export interface Run {
  readonly startedAt: number;
  readonly signal: AbortSignal | undefined;
}

/** Tells a queue that is long because its service hangs from one that is long because of the load. */
export class Silence {
  private answers = 0;
  /** The longest that a call had run when it was given up, since the last answer. */
  private longestRunMs = 0;
  private readonly runs = new Set<Run>();

  begin(signal: AbortSignal | undefined): Run {
    const run = { startedAt: Date.now(), signal };
    this.runs.add(run);
    return run;
  }

  end(run: Run, hasResult: boolean): void {
    this.runs.delete(run);
    if (run.signal?.aborted && !hasResult) {
      this.longestRunMs = Math.max(this.longestRunMs, Date.now() - run.startedAt);
    } else {
      this.answers++;
      this.longestRunMs = 0;
    }
  }

  /**
   * For a call that joins the queue. The function says whether the queue has cost it nothing: there has been no
   * answer since, and another call has had as much time in a slot and run out of it.
   */
  watch(): () => boolean {
    const [answers, joinedAt] = [this.answers, Date.now()];
    return () => {
      if (this.answers !== answers) return false;
      const now = Date.now();
      const enoughMs = (now - joinedAt) * NEARLY;
      const isOverdue = ({ signal, startedAt }: Run): boolean =>
        !!signal?.aborted && now - startedAt > enoughMs;
      return this.longestRunMs > enoughMs || [...this.runs].some(isOverdue);
    };
  }
}
