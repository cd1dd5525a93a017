import type { Caller } from './entry-store.js';

const FIRST_PAUSE_MS = 100;
const MAX_PAUSE_MS = 1000;
/** A client keeps each unanswered probe, to send it when it has reconnected. So unanswered probes become ever rarer. */
const MAX_PAUSE_WHILE_UNANSWERED_MS = 60_000;

/** Knows whether a store is down, and probes it until it is back. */
export class StoreHealth {
  /** Set while the store counts as down. */
  outage: { readonly error: unknown; readonly emit: Caller['emit'] } | undefined;
  private nextProbe: NodeJS.Timeout | undefined;
  private probesSent = 0;
  private isClosed = false;

  /** @param probe calls `noteRecovery` if the store is fit for use again, and fails if it is not */
  constructor(
    private readonly timeoutMs: number,
    private readonly probe: () => Promise<unknown>,
  ) {}

  /** @param emit of the call that found the store down. The recovery is reported through it too. */
  noteOutage(error: unknown, emit: Caller['emit']): void {
    if (this.outage) return;
    this.outage = { error, emit };
    this.probesSent = 0;
    this.probeIn(0);
    emit('cache-store-down', { error });
  }

  noteRecovery(): void {
    const { outage } = this;
    this.outage = undefined;
    clearTimeout(this.nextProbe);
    outage?.emit('cache-store-up');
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
