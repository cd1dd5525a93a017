import { AsyncLocalStorage } from 'node:async_hooks';
import type { Enter } from '../../context/capture-context.js';
import { onAbort } from '../../context/signal.js';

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
  /** Marks the calls below the trial's, which would otherwise wait for their own caller. */
  private readonly below = new AsyncLocalStorage<true>();

  constructor(private readonly maxHoldMs: number) {}

  readonly enter: Enter = (work) => this.below.run(true, work);

  get includesCaller(): boolean {
    return this.below.getStore() === true;
  }

  get isVacant(): boolean {
    return !this.isDecided && (!this.turn || Date.now() >= this.overdueAt);
  }

  takeTurn(): object {
    this.overdueAt = Date.now() + this.maxHoldMs;
    return (this.turn = {});
  }

  passOn(turn: object): void {
    if (this.turn !== turn) return;
    this.turn = undefined;
    this.wake();
  }

  /** The first verdict stands, be it that of an overdue call. Settles when the circuit has closed or opened. */
  decide(isHealthy: boolean): Promise<unknown> | undefined {
    this.isDecided = true;
    this.resolve(isHealthy);
    return this.ended;
  }

  endAfter(circuitHasChanged: Promise<unknown>): void {
    this.ended = circuitHasChanged.then(() => {
      // While it is in use, an AsyncLocalStorage slows every promise in the process.
      this.below.disable();
      this.wake();
    });
  }

  /** Says no if the deadline comes first. */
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
