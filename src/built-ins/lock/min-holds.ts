import { captureContext } from '../../async/capture-context.js';
import type { Turn } from './lock-queue.js';

/** Ends a turn: the turn itself, or its lock in the store, which then gives a promise. */
interface Leaver {
  leave(): Promise<void> | undefined;
}

/** The releases that `minHoldMs` has put off. Make this at bootstrap, outside any call. */
export class MinHolds {
  /** A timer keeps the async context that it was set in, and a call's may refer to its whole request. */
  private readonly outsideCalls = captureContext();
  private readonly pending = new Set<() => void>();
  private isClosed = false;

  /** Leaves once the turn may end: at once, giving the result of that, or else later. */
  leaveWhenDue(turn: Turn, leaver: Leaver): Promise<void> | undefined {
    if (turn.keptMs <= 0 || this.isClosed) return leaver.leave();
    this.putOff(turn, leaver);
    return undefined;
  }

  /** Releases all now, and puts off no more. */
  close(): void {
    this.isClosed = true;
    for (const end of this.pending) end();
  }

  private putOff(turn: Turn, leaver: Leaver): void {
    // These lead to the call, which has ended.
    turn.hold = turn.onFirst = undefined;
    const end = (): void => {
      clearTimeout(timer);
      this.pending.delete(end);
      turn.keptUntil = undefined;
      void leaver.leave();
    };
    const timer = this.outsideCalls(() => setTimeout(end, Math.ceil(turn.keptMs)).unref());
    this.pending.add(end);
  }
}
