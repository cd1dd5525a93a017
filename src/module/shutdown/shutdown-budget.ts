/** A little under five seconds, which leaves time to report what was not finished. */
const BUDGET_MS = 4900;

/** The time that one shutdown may spend waiting, over all its hooks. It runs only while something waits. */
export class ShutdownBudget {
  /** Whether the shutdown has begun, which its first wait shows. */
  hasBegun = false;
  private leftMs = BUDGET_MS;
  private runningSince = 0;
  private timer: NodeJS.Timeout | undefined;
  private readonly waiters = new Set<(isDone: boolean) => void>();

  /** For a second app that is made from the same providers. */
  reset(): void {
    this.hasBegun = false;
    this.leftMs = BUDGET_MS;
  }

  /** Says whether `work` ended in time. Once the time is spent, work still gets one turn of the event loop. */
  wait(work: Promise<unknown>): Promise<boolean> {
    this.hasBegun = true;
    return new Promise((resolve, reject) => {
      if (this.waiters.size === 0) this.startClock();
      this.waiters.add(resolve);
      work.then(
        () => (this.leave(resolve), resolve(true)),
        (error: unknown) => (this.leave(resolve), reject(error)),
      );
    });
  }

  /** The timer holds the process, which would otherwise exit in the middle of `app.close()`. */
  private startClock(): void {
    this.runningSince = performance.now();
    this.timer = setTimeout(() => {
      this.leftMs = 0;
      for (const release of this.waiters) release(false);
      this.waiters.clear();
    }, this.leftMs);
  }

  private leave(waiter: (isDone: boolean) => void): void {
    if (!this.waiters.delete(waiter) || this.waiters.size > 0) return;
    clearTimeout(this.timer);
    this.leftMs = Math.max(0, this.leftMs - (performance.now() - this.runningSince));
  }
}
