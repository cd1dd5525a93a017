import { ContextVariable } from './context-variable.js';

/** Something that a call has and that other calls may wait for: a slot of a limit, a lock, the turn of a circuit's trial. */
export interface Hold {
  readonly outer: Hold | undefined;
  isReleased: boolean;
}

const innermostHold = new ContextVariable<Hold>();
let isWorkShared = false;

/** For the `prepare` of advice that lets calls share work. Until then holds do not matter, and the async context stays off. */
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
 * @param ofWork `currentHold()` where the work began
 */
export function mayWaitFor(ofWork: Hold | undefined): boolean {
  const own = currentHold();
  let hold = ofWork;
  while (hold && hold !== own) hold = hold.outer;
  return hold === own;
}
