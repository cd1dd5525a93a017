import type { Call } from '../../engine/advice.js';
import { reportLate } from '../../engine/failure.js';
import type { Invocation } from '../../engine/invocation.js';

type AfterCallback = (call: Call, result: unknown) => unknown;

/** The time after a run in which calls on one receiver are only noted. `last` is the newest of them. */
interface Interval {
  readonly timer: NodeJS.Timeout;
  last?: { readonly call: Call; readonly result: unknown };
}

/** Runs an `after` callback at most once per interval and receiver, and never drops the last call. */
export class Throttle {
  private readonly open = new Map<object, Interval>();
  private isStopped = false;

  /** @param busy the app's throttles that have an interval open, and their late runs still under way */
  constructor(
    private readonly callback: AfterCallback,
    private readonly ms: number,
    private readonly busy: { throttles: Set<Throttle>; runs: Set<Promise<void>>; isClosing: boolean },
  ) {}

  readonly after: AfterCallback = (call, result) => {
    const interval = this.open.get(call.target);
    if (interval) return void (interval.last = { call, result });
    if (!this.isStopped && !this.busy.isClosing) this.begin(call.target);
    return this.callback(call, result);
  };

  /** Runs the callback now for each noted call. From here on a call runs it at once, and starts no timer. */
  stop(): void {
    this.isStopped = true;
    for (const receiver of [...this.open.keys()]) this.end(receiver);
  }

  private begin(receiver: object): void {
    this.open.set(receiver, { timer: setTimeout(() => this.end(receiver), this.ms) });
    this.busy.throttles.add(this);
  }

  private end(receiver: object): void {
    const { timer, last } = this.open.get(receiver)!;
    clearTimeout(timer);
    this.open.delete(receiver);
    if (this.open.size === 0) this.busy.throttles.delete(this);
    if (!last) return;
    const run: Promise<void> = new Promise((resolve) => resolve(this.after(last.call, last.result)))
      .catch((cause: unknown) => reportLate(last.call as Invocation, 'after', cause))
      .then(() => void this.busy.runs.delete(run));
    this.busy.runs.add(run);
  }
}
