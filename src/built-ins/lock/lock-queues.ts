import type { Hold } from '../../context/holds.js';

/** The calls of one app that want one key, in order of arrival. The first holds the lock, or is asking the store for it. */
class Queue {
  readonly turns = new Set<Turn>();
  /** Since when this app's calls have passed the store's lock among themselves, with no pause for other processes. */
  heldLocallySince: number | undefined;
  /** Since when the store has not answered, so that it is unknown whether anybody holds the lock. */
  awaitingStoreSince: number | undefined;
  /** Called when the store says that the lock is held, by the first call or by another process. */
  readonly onHeld = new Set<() => void>();

  get first(): Turn | undefined {
    return this.turns.values().next().value;
  }

  /** The store is being asked to grant the lock or to release it. If that fails, `awaitingStoreSince` stays set. */
  noteStoreRequest(): void {
    this.awaitingStoreSince ??= performance.now();
  }

  noteHeld(): void {
    this.awaitingStoreSince = undefined;
    for (const listener of this.onHeld) listener();
  }
}

/** One call's place in a queue. */
export class Turn {
  /** Set once the method runs. It shows when a call waits for its own caller. */
  hold: Hold | undefined;
  /** The work is over, and only the release is left. */
  isEnding = false;
  /** Called when the turns ahead have all left. */
  onFirst: (() => void) | undefined;

  constructor(
    readonly key: string,
    readonly queue: Queue,
    public isFirst: boolean,
  ) {}
}

/** A queue for each key that is in use. An idle key has none. */
export class LockQueues {
  private readonly byKey = new Map<string, Queue>();

  join(key: string): Turn {
    const queue = this.byKey.get(key) ?? new Queue();
    const turn = new Turn(key, queue, queue.turns.size === 0);
    if (turn.isFirst) this.byKey.set(key, queue);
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
    if (!next) return void this.byKey.delete(turn.key);
    next.isFirst = true;
    next.onFirst?.();
  }
}
