/** The timeout is counted in this many ticks of a timer. However long the event loop is blocked, that is one tick. */
const TICKS = 10;

interface Waiting {
  readonly sentAtTick: number;
  readonly reject: (error: Error) => void;
  silentTicks: number;
}

/**
 * Fails the commands of a store that is silent, and not those of a process that is busy. A command's time starts again
 * whenever the store answers a command that may be ahead of it, so that waiting behind a backlog does not count. Clients
 * reorder commands while they connect, so that includes the commands that were sent up to one timeout later.
 */
export class SilenceTimeout {
  private readonly waiting = new Set<Waiting>();
  private ticker: NodeJS.Timeout | undefined;
  private ticks = 0;
  /** The earliest `sentAtTick` among the commands that were answered since the last tick. */
  private firstAnswered = Infinity;

  constructor(private readonly timeoutMs: number) {}

  limit<Answer>(answer: Promise<Answer>): Promise<Answer> {
    return new Promise((resolve, reject) => {
      const command = { sentAtTick: this.ticks, reject, silentTicks: 0 };
      this.waiting.add(command);
      this.ticker ??= setInterval(() => this.tick(), Math.ceil(this.timeoutMs / TICKS));
      const noteAnswer = (): void => {
        this.firstAnswered = Math.min(this.firstAnswered, command.sentAtTick);
        this.stopWaiting(command);
      };
      answer.finally(noteAnswer).then(resolve, reject);
    });
  }

  private tick(): void {
    this.ticks++;
    for (const command of this.waiting) {
      const isQueueMoving = this.firstAnswered < command.sentAtTick + TICKS;
      command.silentTicks = isQueueMoving ? 0 : command.silentTicks + 1;
      if (command.silentTicks < TICKS) continue;
      this.stopWaiting(command);
      command.reject(new Error(`The store did not answer in ${this.timeoutMs} ms.`));
    }
    this.firstAnswered = Infinity;
  }

  private stopWaiting(command: Waiting): void {
    this.waiting.delete(command);
    if (this.waiting.size > 0) return;
    clearInterval(this.ticker);
    this.ticker = undefined;
    this.firstAnswered = Infinity;
  }
}
