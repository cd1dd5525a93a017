import { Injectable } from '@nestjs/common';
import { noteAppClosed, noteAppRunning } from '../../context/context-variable.js';
import { WaitBudget } from '../../time/wait-budget.js';
import { WorkInProgress, type PendingWork } from '../../time/work-in-progress.js';

/**
 * How long a shutdown may wait. With `RESERVE_MS` it is just under five seconds, which leaves time to log what is left.
 */
const BUDGET_MS = 4500;
/** Extra time for the work of the last requests, added once the servers have closed, in case the budget is spent. */
const RESERVE_MS = 400;

/** One app's shutdown. Advice asks how far it has come, and registers work that it has to wait for. */
@Injectable()
export class AppClosing {
  /** Whether the first shutdown hook has been called. The app may still be serving requests. */
  hasBegun = false;
  /** Whether the last shutdown hook has ended. */
  isClosed = false;
  private readonly app = Symbol('app');
  private readonly listeners = new Set<() => void>();
  private readonly firstWaits = new Set<() => Promise<void>>();
  private readonly work = new WorkInProgress();
  private budget = new WaitBudget(BUDGET_MS);
  /**
   * Whether the last wait ended with work still pending. `drain` then skips waiting until the shutdown's next phase.
   */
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

  /** Calls `wait` as a shutdown begins, which holds up the app's own hooks. It must set its own limit, and not reject. */
  waitAtBeginning(wait: () => Promise<void>): void {
    this.firstWaits.add(wait);
  }

  /**
   * Outside a shutdown, returns the promise. During one, waits for it only while the budget lasts, since the caller may
   * be a shutdown hook, which would block the shutdown.
   */
  bound(promise: Promise<unknown>): Promise<unknown> {
    return this.hasBegun ? this.budget.limit(promise) : promise;
  }

  /** Waits for the work in progress, while there is time left. */
  async drain(): Promise<void> {
    if (this.hasSteadyTraffic) return;
    await (this.draining ??= this.waitForWork().finally(() => (this.draining = undefined)));
  }

  /** Resets the shutdown's state as the app starts. A testing module may start a second app from the same providers. */
  open(): void {
    noteAppRunning(this.app);
    this.hasBegun = this.isClosed = this.hasSteadyTraffic = false;
    this.budget = new WaitBudget(BUDGET_MS);
  }

  begin(): void {
    if (!this.hasBegun) {
      for (const wait of this.firstWaits) void wait().then(this.waitFor({}));
    }
    this.hasBegun = true;
    this.hasSteadyTraffic = false;
  }

  /** Nest has closed the app's servers, so no more requests come. */
  noteServersClosed(): void {
    this.hasSteadyTraffic = false;
    this.budget = new WaitBudget(this.budget.leftMs + RESERVE_MS);
  }

  /**
   * The last wait. Work that is left is abandoned if the budget is spent or the process is ending. Otherwise it began
   * late, as from a timer that nobody stops, and may go on until the process exits.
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
    noteAppClosed(this.app);
  }

  private async waitForWork(): Promise<void> {
    if (this.work.isIdle) return;
    if (!(await this.budget.spendOn(this.work.whenIdle()))) {
      this.work.hurry();
      await this.budget.spendOn(this.work.whenIdle());
    }
    this.hasSteadyTraffic = !this.work.isIdle;
  }
}
