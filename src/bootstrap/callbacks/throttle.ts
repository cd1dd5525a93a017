import type { Call } from '../../engine/advice.js';
import { reportLate } from '../../engine/failure.js';

type AfterCallback = (call: Call, result: unknown) => unknown;

/** The time after a run in which calls on one receiver are only noted. `last` is the newest of them. */
interface Interval {
  readonly timer: NodeJS.Timeout;
  last?: { readonly call: Call; readonly result: unknown };
}

/** What the throttles of one app are doing, which its shutdown has to finish. */
export interface ThrottleActivity {
  /** The throttles that have an interval open. */
  readonly throttles: Set<Throttle>;
  /** The callbacks that were called at the end of an interval, and have not settled. */
  readonly pendingCallbacks: Set<Promise<void>>;
  isClosing: boolean;
}

/** Runs an `after` callback at most once per interval and receiver, and never drops the last call. */
export class Throttle {
  private readonly openIntervals = new Map<object, Interval>();
  private isStopped = false;

  constructor(
    private readonly callback: AfterCallback,
    private readonly ms: number,
    private readonly activity: ThrottleActivity,
  ) {}

  readonly after: AfterCallback = (call, result) => {
    const interval = this.openIntervals.get(call.target);
    if (interval) return void (interval.last = { call, result });
    if (!this.isStopped && !this.activity.isClosing) this.begin(call.target);
    return this.callback(call, result);
  };

  /** Runs the callback now for each noted call. From here on a call runs it at once, and starts no timer. */
  stop(): void {
    this.isStopped = true;
    // Not a copy of the keys: a callback that removes itself stops the throttle again, which ends the other intervals.
    for (const receiver of this.openIntervals.keys()) this.end(receiver);
  }

  private begin(receiver: object): void {
    this.openIntervals.set(receiver, { timer: setTimeout(() => this.end(receiver), this.ms) });
    this.activity.throttles.add(this);
  }

  private end(receiver: object): void {
    const { timer, last } = this.openIntervals.get(receiver)!;
    clearTimeout(timer);
    this.openIntervals.delete(receiver);
    if (this.openIntervals.size === 0) this.activity.throttles.delete(this);
    if (!last) return;
    const run: Promise<void> = new Promise((resolve) => resolve(this.after(last.call, last.result)))
      .catch((cause: unknown) => reportLate(last.call, 'after', cause))
      .then(() => void this.activity.pendingCallbacks.delete(run));
    this.activity.pendingCallbacks.add(run);
  }
}
