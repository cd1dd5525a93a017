import { WriteRefused } from './store-client.js';

const FIRST_PAUSE_MS = 100;
const MAX_PAUSE_MS = 1000;
/** A client keeps each unanswered probe, to send it when it has reconnected. So those become ever rarer. */
const MAX_PAUSE_WHILE_UNANSWERED_MS = 60_000;

/** Bounds each wait for a store, knows when it is down, and probes it until it is back. */
export class StoreHealth {
  /** Why the store is not being asked. */
  outage: { readonly error: unknown } | undefined;
  private nextProbe: NodeJS.Timeout | undefined;
  private probesSent = 0;
  private isClosed = false;

  /** @param probe calls `noteRecovery` if the store is fit for use again, and fails if it is not */
  constructor(
    private readonly timeoutMs: number,
    private readonly probe: () => Promise<unknown>,
  ) {}

  inTime<Result>(work: Promise<Result>): Promise<Result> {
    return new Promise((resolve, reject) => {
      const timer = setTimeout(
        () => fail(new Error(`The store did not answer in ${this.timeoutMs} ms.`)),
        this.timeoutMs,
      );
      let hasFailed = false;
      const fail = (error: unknown): void => {
        if (!hasFailed && !(error instanceof WriteRefused)) this.noteOutage(error);
        hasFailed = true;
        reject(error);
      };
      void work.then(resolve, fail).finally(() => clearTimeout(timer));
    });
  }

  noteOutage(error: unknown): void {
    if (this.outage) return;
    this.outage = { error };
    this.probesSent = 0;
    this.probeIn(0);
  }

  noteRecovery(): void {
    this.outage = undefined;
    clearTimeout(this.nextProbe);
  }

  /** A testing module can start a second app with the same providers. */
  open(): void {
    this.isClosed = false;
    if (this.outage) this.probeIn(0);
  }

  close(): void {
    this.isClosed = true;
    clearTimeout(this.nextProbe);
  }

  private probeIn(ms: number): void {
    clearTimeout(this.nextProbe);
    if (!this.isClosed) this.nextProbe = setTimeout(() => this.sendProbe(), ms).unref();
  }

  private sendProbe(): void {
    const { outage } = this;
    const pauseMs = FIRST_PAUSE_MS * 2 ** this.probesSent++;
    this.probeIn(Math.min(this.timeoutMs + pauseMs, MAX_PAUSE_WHILE_UNANSWERED_MS));
    this.probe().catch(() => {
      if (this.outage !== outage) return;
      if (pauseMs > MAX_PAUSE_MS) this.probesSent--;
      this.probeIn(Math.min(pauseMs, MAX_PAUSE_MS));
    });
  }
}
