import { onAbort } from '../../context/on-abort.js';
import { fullNameOf } from '../../engine/method-checks.js';
import { LogWriter } from '../../logging/log-writer.js';
import { now } from '../../time/clock.js';
import { isInsideTransaction } from '../../transactions/in-force.js';
import type { LockedCall } from './exclusive-options.js';
import type { HeldLock, LockSource } from './held-lock.js';
import { LockStoreError } from './lock-errors.js';
import type { LockWait } from './lock-wait.js';

/** A holder with no `maxHoldMs` may be hanging once it has kept others out for this long. */
const LONG_HOLD_MS = 60_000;

const logger = new LogWriter('Exclusive');

/** A lock that can be taken away from its holder. */
export interface WatchedLock extends HeldLock {
  readonly holding: Holding;
}

/** One key's lock from its grant to its release, however many calls of a transaction use it. */
class Holding {
  readonly watches: HoldWatch[] = [];
  isReleased = false;
  private released: Promise<void> | undefined;

  constructor(
    readonly name: string,
    private readonly lock: HeldLock,
    readonly lost: AbortController | undefined,
    private readonly onRelease: () => void,
  ) {
    if (lost) onAbort(lock.signal, (reason) => lost.abort(reason));
  }

  /** Counted from the start of the first method that ran with it. */
  get heldMs(): number {
    return this.watches[0] ? now() - this.watches[0].startedAt : 0;
  }

  /** Only the first call releases the lock: it may have a new holder by the time that overdue work ends. */
  readonly release = (): Promise<void> | undefined => {
    if (this.isReleased) return this.released;
    this.isReleased = true;
    this.onRelease();
    for (const watch of this.watches) watch.noteRelease();
    return (this.released = this.lock.release());
  };
}

/** The app's locks, each with a `Holding`. */
export class Holdings implements LockSource<WatchedLock> {
  private readonly byKey = new Map<string, Holding>();

  constructor(private readonly appLocks: LockSource) {}

  get all(): Iterable<Holding> {
    return this.byKey.values();
  }

  takeIfFree(call: LockedCall, key: string): WatchedLock | undefined {
    const lock = this.appLocks.takeIfFree(call, key);
    return lock && this.add(call, key, lock);
  }

  async take(wait: LockWait, key: string): Promise<WatchedLock> {
    try {
      return this.add(wait.call, key, await this.appLocks.take(wait, key));
    } catch (error) {
      for (const watch of this.byKey.get(key)?.watches ?? []) watch.noteRefusal();
      throw error;
    }
  }

  private add(call: LockedCall, key: string, lock: HeldLock): WatchedLock {
    // In a transaction, a later call on the same lock may have a limit.
    const mayExpire = call.options.maxHoldMs !== undefined || isInsideTransaction();
    const lost = mayExpire ? new AbortController() : undefined;
    const holding = new Holding(call.prepared.name, lock, lost, () => this.byKey.delete(key));
    this.byKey.set(key, holding);
    // Spelled out, because a spread that is then added to is slow in V8.
    const { turn, keepFor, around } = lock;
    return { turn, keepFor, around, holding, signal: lost?.signal ?? lock.signal, release: holding.release };
  }
}

/** Starts the clock of `maxHoldMs`, or of the long-hold warning, on a call's locks. Call it as the method starts. */
export function watchHolding(call: LockedCall, locks: readonly WatchedLock[]): void {
  // A transaction's lock gets one warning, however many of its calls use it.
  const holdings = locks
    .map(({ holding }) => holding)
    .filter(({ watches }) => call.options.maxHoldMs !== undefined || watches.length === 0);
  if (holdings.length === 0) return;
  const watch = new HoldWatch(call, holdings);
  for (const { watches } of holdings) watches.push(watch);
}

/**
 * Watches a call's locks from the start of its method until their release, which a transaction or abandoned work may
 * put off. It enforces `maxHoldMs`, and without that warns of a long holding.
 */
class HoldWatch {
  readonly startedAt = now();
  private readonly fullName: string;
  private timer: NodeJS.Timeout | undefined;
  private mayWarn = false;

  constructor(
    call: LockedCall,
    private readonly holdings: readonly Holding[],
  ) {
    this.fullName = fullNameOf(call);
    const { maxHoldMs } = call.options;
    if (maxHoldMs !== undefined) {
      this.timer = setTimeout(() => this.expire(maxHoldMs), maxHoldMs).unref();
      return;
    }
    this.mayWarn = true;
    // The holder hears of no refusal in another process, and that process cannot tell one long holding from many short ones.
    if (call.injected[0]) this.timer = setTimeout(() => this.warn('any'), LONG_HOLD_MS).unref();
  }

  noteRefusal(): void {
    if (now() - this.startedAt > LONG_HOLD_MS) this.warn('the');
  }

  noteRelease(): void {
    if (this.holdings.every(({ isReleased }) => isReleased)) clearTimeout(this.timer);
  }

  private warn(which: 'any' | 'the'): void {
    if (!this.mayWarn) return;
    this.mayWarn = false;
    logger.report(
      'warn',
      `${this.fullName} has held its lock for over a minute, and turns away ${which} other calls that want it. ` +
        'Set "maxHoldMs" to the longest that it may take, so that a call that hangs loses its lock.',
    );
  }

  private expire(maxHoldMs: number): void {
    const message =
      `${this.fullName} has lost its lock, because it held it for longer than its "maxHoldMs" of ${maxHoldMs} ms. ` +
      'Another call may run beside it.';
    logger.report('error', message);
    const error = new LockStoreError(message);
    // The work hears of it before the next holder can start.
    for (const { lost, isReleased } of this.holdings) if (!isReleased) lost?.abort(error);
    for (const { release } of this.holdings) void release();
  }
}
