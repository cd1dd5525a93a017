import { Hold, HoldKind } from './holds.js';
import { canWorkBeAbandoned } from './signal.js';

/** The holds that other calls may wait for: a concurrency limit's slot, a lock, a circuit's trial. */
export const CLAIMS = new HoldKind<Hold>();
let isWorkShared = false;

/**
 * Advice that lets one call wait for another's work, as the cache's single flight does, calls this in `prepare`. Until
 * then no claim can cause a deadlock, so claims are not tracked and the async context stays off.
 */
export function noteSharedWork(): void {
  isWorkShared = true;
}

/**
 * Runs the work of `call.run()` inside a hold, if anything depends on that.
 * @param onEnded called once the work has settled, and so has any part of it that a time limit gave up on
 */
export function whileHolding(
  work: () => Promise<unknown>,
  isClaim: boolean,
  onEnded: (() => void) | undefined,
): Promise<unknown> {
  const kind = isClaim && isWorkShared ? CLAIMS : undefined;
  const listener = onEnded && { onEnded };
  if (kind || (listener && canWorkBeAbandoned())) return new Hold(kind, undefined, listener).runToEnd(work);
  return onEnded ? work().finally(onEnded) : work();
}

/**
 * The rule against deadlocks: a call that has a claim waits only for work that began under the same claim.
 * Any other work may come to wait for what the call has claimed.
 * @param claimOfWork `CLAIMS.current` where the work began
 */
export function mayWaitFor(claimOfWork: Hold | undefined): boolean {
  const own = CLAIMS.current;
  let claim = claimOfWork;
  while (own && claim && claim !== own) claim = claim.outerOfKind;
  return !own || claim === own;
}
