import { LogWriter } from '../../logging/log-writer.js';
import { now } from '../../time/clock.js';
import type { LockedCall } from './exclusive-options.js';
import { LockStoreError } from './lock-errors.js';

/** A holder with no `maxHoldMs` may be hanging once it has kept others out for this long. */
const LONG_HOLD_MS = 60_000;

const logger = new LogWriter('Exclusive');

/** One of the app's locks, which can be taken away from its holder. */
export interface WatchedLock {
  /** The name in events. */
  readonly name: string;
  readonly grantedAt: number;
  readonly watches: HoldWatch[];
  readonly isReleased: boolean;
  readonly lost: AbortController | undefined;
  release(): unknown;
}

/** Starts the clock of `maxHoldMs`, or of the long-hold warning, on a call's locks. Call it as the method starts. */
export function watchHolding(call: LockedCall, locks: readonly WatchedLock[]): void {
  // A transaction's lock gets one warning, however many of its calls use it.
  const needsWatch = ({ watches }: WatchedLock): boolean =>
    watches.length === 0 || call.options.maxHoldMs !== undefined;
  const watched = locks.every(needsWatch) ? locks : locks.filter(needsWatch);
  if (watched.length === 0) return;
  const watch = new HoldWatch(call, watched);
  for (const { watches } of watched) watches.push(watch);
}

/**
 * Watches a call's locks from the start of its method until their release, which a transaction or abandoned work may
 * put off. It enforces `maxHoldMs`, and without that warns of a long holding.
 */
export class HoldWatch {
  private readonly startedAt = now();
  private readonly fullName: string;
  private readonly hasLimit: boolean;
  private timer: NodeJS.Timeout | undefined;
  private hasWarned = false;

  constructor(
    call: LockedCall,
    private readonly locks: readonly WatchedLock[],
  ) {
    this.fullName = call.prepared.fullName;
    const { maxHoldMs } = call.options;
    this.hasLimit = maxHoldMs !== undefined;
    if (maxHoldMs !== undefined) {
      this.timer = setTimeout(() => this.expire(maxHoldMs), maxHoldMs).unref();
      return;
    }
    // The holder hears of no refusal in another process, and that process cannot tell one long holding from many short ones.
    if (call.injected[0]) this.timer = setTimeout(() => this.warn('any'), LONG_HOLD_MS).unref();
  }

  get mayBeHanging(): boolean {
    return !this.hasLimit && now() - this.startedAt > LONG_HOLD_MS;
  }

  noteRefusal(): void {
    if (this.mayBeHanging) this.warn('the');
  }

  noteRelease(): void {
    if (!this.timer || !this.locks.every(({ isReleased }) => isReleased)) return;
    clearTimeout(this.timer);
    // A timer refers to its call's async context, and `minHoldMs` may keep this watch for long.
    this.timer = undefined;
  }

  private warn(which: 'any' | 'the'): void {
    if (this.hasWarned) return;
    this.hasWarned = true;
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
    for (const { lost, isReleased } of this.locks) if (!isReleased) lost?.abort(error);
    for (const lock of this.locks) lock.release();
  }
}
