import { now } from '../../time/clock.js';
import type { Pool, Slot } from './slots.js';

/** Timers and clocks differ by a little, so two runs under one time limit are never exactly as long as each other. */
const CLOCK_TOLERANCE = 0.9;

/** Counts a run that has ended. @param hasResult whether the method gave one to a caller that still wanted it */
export function noteEndOfRun({ pool, subject: call, startedAt }: Slot, hasResult: boolean): void {
  if (!hasResult && call!.signal.aborted) {
    pool.longestGivenUpMs = Math.max(pool.longestGivenUpMs, now() - startedAt);
  } else {
    pool.answers++;
    pool.longestGivenUpMs = 0;
  }
}

/**
 * Tells a queue that is long because its service hangs from one that is long because of the load. Call this when a call
 * joins the queue. The returned function says whether the service hangs: no call has been answered since, and some call
 * has timed out after running about as long as the queued call has waited.
 */
export function watchForHang(pool: Pool): () => boolean {
  const [answers, joinedAt] = [pool.answers, now()];
  return () => {
    if (pool.answers !== answers) return false;
    const enoughMs = (now() - joinedAt) * CLOCK_TOLERANCE;
    if (pool.longestGivenUpMs > enoughMs) return true;
    for (const taken of pool.takenSlots) {
      for (let slot: Slot | undefined = taken; slot; slot = slot.borrower) {
        if (now() - slot.startedAt > enoughMs && slot.subject?.signal.aborted) return true;
      }
    }
    return false;
  };
}
