import type { Hold } from '../../context/holds.js';
import { WaitGroup } from '../../time/within.js';
import { LockStreaks } from './lock-streaks.js';
import { StoreSilence } from './store-silence.js';

/** The calls of one app that want one key, in order of arrival. The first holds the lock, or is asking the store for it. */
class Queue {
  readonly turns = new Set<Turn>();
  /** Since when this app's calls have passed the store's lock among themselves, with no pause for other processes. */
  heldLocallySince: number | undefined;
  /** Set while the store has not answered, so that it is unknown whether anybody holds the lock. */
  silence: StoreSilence | undefined;
  /** Woken when the store says that the lock is held, by the first call or by another process. */
  readonly waitingForAnswer = new WaitGroup();

  get first(): Turn | undefined {
    return this.turns.values().next().value;
  }

  /** The store is being asked to grant the lock or to release it. If that fails, `silence` stays set. */
  noteStoreRequest(): void {
    this.silence ??= new StoreSilence();
  }

  noteHeld(): void {
    this.silence?.end();
    this.silence = undefined;
    this.waitingForAnswer.wake();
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

  constructor(
    readonly key: string,
    readonly queue: Queue,
    public isFirst: boolean,
  ) {}

  get keptMs(): number {
    return this.keptUntil === undefined ? 0 : this.keptUntil - performance.now();
  }

  whenFirst(): Promise<void> {
    return new Promise((resolve) => (this.onFirst = resolve));
  }

  keepFor(ms: number): void {
    if (ms > this.keptMs) this.keptUntil = performance.now() + ms;
  }
}

/** A queue for each key that is in use. An idle key has none. */
export class LockQueues {
  private readonly byKey = new Map<string, Queue>();
  private readonly streaks = new LockStreaks();

  join(key: string): Turn {
    const queue = this.byKey.get(key) ?? new Queue();
    const turn = new Turn(key, queue, queue.turns.size === 0);
    if (turn.isFirst) {
      this.byKey.set(key, queue);
      queue.heldLocallySince = this.streaks.resume(key);
    }
    queue.turns.add(turn);
    return turn;
  }

  joinIfIdle(key: string): Turn | undefined {
    return this.byKey.has(key) ? undefined : this.join(key);
  }

  leave(turn: Turn): void {
    turn.queue.turns.delete(turn);
    if (!turn.isFirst) return;
    turn.isFirst = false;
    const next = turn.queue.first;
    if (!next) return this.remove(turn);
    next.isFirst = true;
    next.onFirst?.();
  }

  private remove({ key, queue }: Turn): void {
    this.byKey.delete(key);
    queue.silence?.end();
    if (queue.heldLocallySince !== undefined) this.streaks.suspend(key, queue.heldLocallySince);
  }
}
