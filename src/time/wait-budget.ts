import { TIMED_OUT, within } from './within.js';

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
  async limit(work: Promise<unknown>): Promise<boolean> {
    const isInTime = (await within(this.leftMs, work)) !== TIMED_OUT;
    if (!isInTime) this.leftMs = 0;
    return isInTime;
  }
}
