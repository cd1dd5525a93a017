import type { Hold } from '../../context/holds.js';
import type { WaitGroup } from '../../time/within.js';
import type { WatchedLock } from './hold-watch.js';
import { StoreSilence } from './store-silence.js';

/** The calls that want one key, in order of arrival. The first holds the lock, or is asking the store for it. */
export class Queue {
  first: Turn | undefined;
  /** Made when a second call comes, since most calls find their lock free. */
  behind: Set<Turn> | undefined;
  /** The first call's lock, from its grant to its release. */
  granted: WatchedLock | undefined;
  /** Since when this app's calls have passed the store's lock among themselves, with no pause for other processes. */
  heldLocallySince: number | undefined;
  /** Set while the store has not answered, so that it is unknown whether anybody holds the lock. */
  silence: StoreSilence | undefined;
  /** Woken when the store says that the lock is held, by the first call or by another process. */
  waitingForAnswer: WaitGroup | undefined;

  /** @param onEmpty called when the last call has left */
  constructor(
    readonly key: string,
    private readonly onEmpty?: (queue: Queue) => void,
  ) {}

  join(): Turn {
    const turn = new Turn(this);
    if (this.first) (this.behind ??= new Set()).add(turn);
    else this.first = turn;
    return turn;
  }

  leave(turn: Turn): void {
    if (turn !== this.first) return void this.behind?.delete(turn);
    const next = (this.first = this.behind?.values().next().value);
    if (!next) return this.onEmpty?.(this);
    this.behind!.delete(next);
    next.onFirst?.();
  }

  /** The store is being asked to grant the lock or to release it. If that fails, `silence` stays set. */
  noteStoreRequest(): StoreSilence {
    return (this.silence ??= new StoreSilence());
  }

  noteHeld(): void {
    this.silence?.end();
    this.silence = undefined;
    this.waitingForAnswer?.wake();
  }
}

/** One call's place in a queue. */
export class Turn {
  /** Set once the method runs. It shows when a call waits for its own caller. */
  hold: Hold | undefined;
  /** The work is over, and only the release is left. */
  isEnding = false;
  /** Until when `minHoldMs` keeps the turn in its queue, even after its work. */
  keptUntil: number | undefined;
  /** Called when the turns ahead have all left. */
  onFirst: (() => void) | undefined;

  constructor(readonly queue: Queue) {}

  get isFirst(): boolean {
    return this.queue.first === this;
  }

  get keptMs(): number {
    return this.keptUntil === undefined ? 0 : this.keptUntil - performance.now();
  }

  whenFirst(): Promise<void> {
    return new Promise((resolve) => (this.onFirst = resolve));
  }

  keepFor(ms: number): void {
    if (ms > this.keptMs) this.keptUntil = performance.now() + ms;
  }

  leave(): undefined {
    this.queue.leave(this);
  }
}
