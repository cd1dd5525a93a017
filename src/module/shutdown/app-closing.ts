import { Injectable } from '@nestjs/common';
import { WaitBudget } from './wait-budget.js';
import { WorkInProgress, type PendingWork } from './work-in-progress.js';

/** With the reserve, a little under five seconds, which leaves time to report what was not finished. */
const BUDGET_MS = 4500;
/** For the last requests before the server closed, so that one endless stream cannot use up their time. */
const RESERVE_MS = 400;

/** One app's shutdown. Advice asks how far it has come, and registers work that it has to wait for. */
@Injectable()
export class AppClosing {
  /** Whether the first shutdown hook has been called. The app may still be serving requests. */
  hasBegun = false;
  /** Whether the last shutdown hook has ended. */
  isClosed = false;
  private readonly listeners = new Set<() => void>();
  private readonly work = new WorkInProgress();
  private budget = new WaitBudget(BUDGET_MS);
  /** Whether the last wait found that new work keeps coming. Until that may have changed, another is of no use. */
  private hasSteadyTraffic = false;
  private draining: Promise<void> | undefined;

  /** Calls `listener` after the last shutdown hook. Returns the function that stops listening. */
  onClose(listener: () => void): () => void {
    this.listeners.add(listener);
    return () => void this.listeners.delete(listener);
  }

  /** Makes a shutdown, now or later, wait for the work. Returns the function to call when the work has ended. */
  waitFor(work: PendingWork): () => void {
    return this.work.add(work);
  }

  /**
   * Settles as `promise` does, but during the shutdown resolves at the latest when the time to wait is over.
   * For a caller that waits for registered work: it may be a shutdown hook, which holds up the shutdown.
   */
  bound(promise: Promise<unknown>): Promise<unknown> {
    return this.hasBegun ? this.budget.limit(promise) : promise;
  }

  /** Waits for the work in progress, while there is time left. */
  async drain(): Promise<void> {
    if (this.hasSteadyTraffic) return;
    await (this.draining ??= this.waitForWork().finally(() => (this.draining = undefined)));
  }

  /** Also for a second app that is made from the same providers. */
  open(): void {
    this.hasBegun = this.isClosed = this.hasSteadyTraffic = false;
    this.budget = new WaitBudget(BUDGET_MS);
  }

  begin(): void {
    this.hasBegun = true;
    this.hasSteadyTraffic = false;
  }

  /** Nest has closed the app's servers, so no more requests come. */
  noteServersClosed(): void {
    this.hasSteadyTraffic = false;
    this.budget = new WaitBudget(this.budget.leftMs + RESERVE_MS);
  }

  /**
   * The last wait. Work that had its time is given up. Work that began too late for the wait, such as that of
   * a timer that nobody stops, may still end well, unless the process ends first.
   */
  async finish(isProcessEnding: boolean): Promise<void> {
    this.begin();
    await this.drain();
    if (isProcessEnding || this.budget.leftMs === 0) this.work.abandon();
    else this.work.abandonAtExit();
  }

  close(): void {
    this.isClosed = true;
    for (const listener of this.listeners) listener();
  }

  private async waitForWork(): Promise<void> {
    if (this.work.isIdle) return;
    if (!(await this.budget.spendOn(this.work.settled()))) {
      this.work.hurry();
      await this.budget.spendOn(this.work.settled());
    }
    this.hasSteadyTraffic = !this.work.isIdle;
  }
}
