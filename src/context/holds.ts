import { ContextVariable } from './context-variable.js';

/**
 * Something that a call has and that other calls may wait for: a concurrency limit's slot, a lock, a circuit's trial.
 */
export interface Hold {
  readonly outer: Hold | undefined;
  isReleased: boolean;
}

const innermostHold = new ContextVariable<Hold>();
let isWorkShared = false;

/**
 * Advice that lets one call wait for another's work, as the cache's single flight does, calls this in `prepare`. Until
 * then no hold can cause a deadlock, so holds are not tracked and the async context stays off.
 */
export function noteSharedWork(): void {
  isWorkShared = true;
}

/** Marks the work, and all that it calls, as holding something until it has settled. */
export function whileHolding(work: () => Promise<unknown>): Promise<unknown> {
  if (!isWorkShared) return work();
  const hold: Hold = { outer: currentHold(), isReleased: false };
  return innermostHold.run(hold, work).finally(() => (hold.isReleased = true));
}

/** The innermost hold of the present code. */
export function currentHold(): Hold | undefined {
  let hold = innermostHold.get();
  while (hold?.isReleased) hold = hold.outer;
  return hold;
}

/**
 * The rule against deadlocks: a call that holds something waits only for work that began under the same hold.
 * Any other work may come to wait for what the call holds.
 * @param holdOfWork `currentHold()` where the work began
 */
export function mayWaitFor(holdOfWork: Hold | undefined): boolean {
  const own = currentHold();
  let hold = holdOfWork;
  while (hold && hold !== own) hold = hold.outer;
  return hold === own;
}
