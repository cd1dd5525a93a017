import { captureContext } from '../../context/capture-context.js';
import type { Turn } from './lock-queues.js';

/** The releases that `minHoldMs` has put off. Make this at bootstrap, outside any call. */
export class MinHolds {
  /** A timer keeps the async context that it was set in, and a call's may refer to its whole request. */
  private readonly outsideCalls = captureContext();
  private readonly pending = new Set<() => void>();
  private isClosed = false;

  /** Calls `release` once the turn may end: at once, giving its result, or else later. */
  releaseWhenDue<Result>(turn: Turn, release: (turn: Turn) => Result): Result | undefined {
    if (turn.keptMs <= 0 || this.isClosed) return release(turn);
    this.putOff(turn, release);
    return undefined;
  }

  /** Releases all now, and puts off no more. */
  close(): void {
    this.isClosed = true;
    for (const end of this.pending) end();
  }

  private putOff(turn: Turn, release: (turn: Turn) => unknown): void {
    // These lead to the call, which has ended.
    turn.hold = turn.onFirst = undefined;
    const end = (): void => {
      clearTimeout(timer);
      this.pending.delete(end);
      turn.keptUntil = undefined;
      release(turn);
    };
    const timer = this.outsideCalls(() => setTimeout(end, Math.ceil(turn.keptMs)).unref());
    this.pending.add(end);
  }
}
