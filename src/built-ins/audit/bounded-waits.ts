const MAX_WAIT_MS = 5000;
const MAX_PENDING = 10_000;

interface Wait {
  readonly dueAt: number;
  readonly reject: (error: Error) => void;
}

/** Puts a timeout on each wait for the sink or the actor resolver, and limits their number. One timer serves them all. */
export class BoundedWaits {
  /** In the order in which they fall due. */
  private readonly waits = new Set<Wait>();
  /** How many promises have timed out and are still pending, which may hold memory. */
  private overdue = 0;
  private timer: NodeJS.Timeout | undefined;

  /** @param awaited who is waited for, as the start of an error message */
  constructor(private readonly awaited: string) {}

  /** Overdue promises count towards the limit. One call at a time still gets through, so that a recovery is noticed. */
  throwIfFull(): void {
    if (this.waits.size === 0 || this.waits.size + this.overdue < MAX_PENDING) return;
    throw new Error(`${this.awaited} has ${MAX_PENDING} answers pending, which is the limit`);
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
    wait.reject(new Error(`${this.awaited} did not answer ${when}`));
  }

  private stopTimer(): void {
    clearTimeout(this.timer);
    this.timer = undefined;
  }
}
