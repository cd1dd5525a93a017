const MAX_WAIT_MS = 5000;
const MAX_PENDING = 10_000;

interface Wait {
  readonly dueAt: number;
  readonly reject: (error: Error) => void;
}

/** Bounds the waits for the sink, or for the actor resolver, in time and in number. One timer serves them all. */
export class BoundedWaits {
  /** In the order in which they fall due. */
  private readonly waits = new Set<Wait>();
  /** How many promises have timed out and are still pending, which may hold memory. */
  private overdue = 0;
  private timer: NodeJS.Timeout | undefined;

  /** @param subject who is waited for, as the start of an error message */
  constructor(private readonly subject: string) {}

  /** Throws at the limit. Overdue promises count, but one call at a time gets through, to notice a recovery. */
  requireRoom(): void {
    if (this.waits.size === 0 || this.waits.size + this.overdue < MAX_PENDING) return;
    throw new Error(`${this.subject} has ${MAX_PENDING} answers pending, which is the limit`);
  }

  /** Settles as `work` does, or rejects when it is due. What `work` does after that is ignored. */
  add<Value>(work: Promise<Value>): Promise<Value> {
    return new Promise((resolve, reject) => {
      const wait = { dueAt: performance.now() + MAX_WAIT_MS, reject };
      this.waits.add(wait);
      this.timer ??= setTimeout(() => this.rejectDue(), MAX_WAIT_MS);
      work.then(
        (value) => {
          this.remove(wait, true);
          resolve(value);
        },
        (error: unknown) => {
          this.remove(wait, false);
          reject(error);
        },
      );
    });
  }

  /** Rejects every wait now. */
  giveUp(): void {
    for (const wait of this.waits) this.reject(wait, 'before the shutdown stopped waiting');
    this.stopTimer();
  }

  private remove(wait: Wait, hasSucceeded: boolean): void {
    if (!this.waits.delete(wait)) this.overdue = Math.max(0, this.overdue - 1);
    else if (hasSucceeded) this.overdue = 0;
    if (this.waits.size === 0) this.stopTimer();
  }

  private rejectDue(): void {
    this.timer = undefined;
    const now = performance.now();
    for (const wait of this.waits) {
      if (wait.dueAt > now) {
        this.timer = setTimeout(() => this.rejectDue(), Math.ceil(wait.dueAt - now));
        return;
      }
      this.reject(wait, `within ${MAX_WAIT_MS} ms`);
    }
  }

  private reject(wait: Wait, when: string): void {
    this.waits.delete(wait);
    this.overdue++;
    wait.reject(new Error(`${this.subject} did not answer ${when}`));
  }

  private stopTimer(): void {
    clearTimeout(this.timer);
    this.timer = undefined;
  }
}
