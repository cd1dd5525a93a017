import { LogWriter } from '../../logging/log-writer.js';
import { WaitBudget } from '../../time/wait-budget.js';
import { WorkInProgress, type PendingWork } from '../../time/work-in-progress.js';
import type { LockedCall } from './exclusive-options.js';
import type { LockWait } from './lock-wait.js';
import { MinHolds } from './min-holds.js';

/** How long a shutdown waits before the app's `onModuleDestroy` hooks, where most apps close their store. */
const FIRST_WAIT_MS = 2500;
/** Calls that are still queued this long into the shutdown are refused. Otherwise a long queue would leave its last holder no time to end. */
const REFUSE_AFTER_MS = 1000;
/** Kept for after the `onModuleDestroy` hooks, since one of them may be what stops a job. */
const RESERVE_MS = 500;

/** Lets the calls that hold or want a lock in the `LockStore` end and release it, before the store closes. */
export class LockShutdown {
  /** The locks that only a timer of this process would release. */
  readonly minHolds = new MinHolds();
  /** The calls that are waiting for a lock. */
  readonly waits = new Set<LockWait>();
  private readonly calls = new WorkInProgress<PendingWork & { readonly fullName: string }>();
  private budget = new WaitBudget(FIRST_WAIT_MS);

  /** Returns the function to call when the call no longer needs the store. */
  add({ prepared: { fullName } }: LockedCall): () => void {
    return this.calls.add({ fullName });
  }

  readonly waitFirst = async (): Promise<void> => {
    this.minHolds.close();
    this.budget = new WaitBudget(FIRST_WAIT_MS);
    const refusal = setTimeout(() => {
      for (const wait of this.waits) if (wait.isBehindOwnApp) wait.giveUpForShutdown();
    }, REFUSE_AFTER_MS);
    if (!this.calls.isIdle) await this.budget.spendOn(this.calls.whenIdle());
    clearTimeout(refusal);
  };

  /** A call that still runs after this keeps its lock. */
  async waitLast(): Promise<void> {
    this.minHolds.close();
    if (this.calls.isIdle) return;
    if (await new WaitBudget(this.budget.leftMs + RESERVE_MS).limit(this.calls.whenIdle())) return;
    const names = [...new Set(this.calls.list().map(({ fullName }) => fullName))].join(', ');
    const message = `The shutdown stopped waiting for ${names}. A lock that is not released is left to the LockStore.`;
    new LogWriter('Exclusive').report('warn', message);
  }
}
