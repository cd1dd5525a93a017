/** The time that a shutdown may still spend waiting. Once it is spent, each wait gets one turn of the event loop. */
export class WaitBudget {
  constructor(public leftMs: number) {}

  /** Says whether `work` ended in time, and takes the time that it took off the budget. */
  async spendOn(work: Promise<unknown>): Promise<boolean> {
    const startedAt = performance.now();
    const isInTime = await this.limit(work);
    this.leftMs = Math.max(0, this.leftMs - (performance.now() - startedAt));
    return isInTime;
  }

  /**
   * Says whether `work` ended in time. Unlike `spendOn`, it takes from the budget only on a timeout, so that the short
   * waits of many requests do not add up. The timer keeps the process from exiting in the middle of `app.close()`.
   */
  limit(work: Promise<unknown>): Promise<boolean> {
    return new Promise((resolve, reject) => {
      const timer = setTimeout(() => {
        this.leftMs = 0;
        resolve(false);
      }, this.leftMs);
      void work.then(() => resolve(true), reject).then(() => clearTimeout(timer));
    });
  }
}
