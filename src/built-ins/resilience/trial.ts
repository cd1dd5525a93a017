import { ContextVariable } from '../../context/context-variable.js';
import { onAbort } from '../../context/on-abort.js';

/** The trials that the present code is a part of. Its calls go through, or they would wait for their own caller. */
const trialsAbove = new ContextVariable<readonly Trial[]>();

/** The half-open state of a circuit. One call at a time has the turn, until one of them shows how the service is. */
export class Trial {
  readonly isHealthy = new Promise<boolean>((resolve) => (this.resolve = resolve));
  /** When the call that has the turn stops holding others back. */
  overdueAt = 0;
  private turn: object | undefined;
  declare private resolve: (isHealthy: boolean) => void;
  private ended: Promise<unknown> | undefined;
  private isDecided = false;
  private readonly waiting = new Set<() => void>();

  constructor(private readonly maxHoldMs: number) {}

  /** Runs a call as the trial call. */
  run(work: () => Promise<unknown>): Promise<unknown> {
    const above = trialsAbove.get()?.filter((trial) => !trial.isDecided) ?? [];
    const lease = trialsAbove.lease([...above, this]);
    return lease.run(work).finally(() => lease.end());
  }

  get includesCaller(): boolean {
    return trialsAbove.get()?.includes(this) ?? false;
  }

  get isVacant(): boolean {
    return !this.isDecided && (!this.turn || Date.now() >= this.overdueAt);
  }

  /** Returns a token for `passOn`. */
  takeTurn(): object {
    this.overdueAt = Date.now() + this.maxHoldMs;
    return (this.turn = {});
  }

  /** For a trial call that has shown nothing of the service. */
  passOn(turn: object): void {
    if (this.turn !== turn) return;
    this.turn = undefined;
    this.wake();
  }

  /** The first verdict stands, even that of an overdue call. Settles when the circuit has closed or opened. */
  decide(isHealthy: boolean): Promise<unknown> | undefined {
    this.isDecided = true;
    this.resolve(isHealthy);
    return this.ended;
  }

  endAfter(circuitHasChanged: Promise<unknown>): void {
    this.ended = circuitHasChanged.then(() => {
      this.wake();
    });
  }

  /** Resolves when the turn is free, the trial is over or the signal aborts, and with `false` if the deadline comes first. */
  whenChanged(deadline: number, signal: AbortSignal | undefined): Promise<boolean> {
    return new Promise((resolve) => {
      const end = (hasChanged: boolean): void => {
        clearTimeout(timer);
        stopListening();
        this.waiting.delete(wake);
        resolve(hasChanged);
      };
      const wake = (): void => end(true);
      const timer = setTimeout(() => end(false), Math.max(0, deadline - Date.now()));
      const stopListening = onAbort(signal, wake);
      this.waiting.add(wake);
    });
  }

  private wake(): void {
    for (const wake of this.waiting) wake();
  }
}
