import { ContextVariable } from '../../core.js';
import { fullNameOf } from '../../engine/method-checks.js';
import { millisecondsSince } from '../../logging/duration.js';
import type { LockedCall } from './exclusive-options.js';
import { LockBusyError, LockStoreError } from './lock-errors.js';
import type { Turn } from './lock-queues.js';
import type { StoreLock } from './store-lock.js';
import { TIMED_OUT, within } from './within.js';

const DEFAULT_WAIT_MS = 10_000;
/** For each key, so that a rush on one key is no trouble for another. */
const MAX_WAITERS = 10_000;
/** The longest pause before the store is asked again. */
const POLL_MS = 50;
/** For this long, calls may hand a store's lock on within one process. Then other processes get a chance. */
const UNBROKEN_MS = 500;

/** The turns of the calls that the present code was set off by. */
export const callersTurns = new ContextVariable<readonly Turn[]>();

/** One call's wait for its lock: first behind the app's own calls, then for the store. */
export class LockWait {
  private readonly startedAt = performance.now();
  private readonly stop = new AbortController();
  private readonly waitMs: number;
  private readonly mayWait: boolean;
  private hasWaited = false;

  constructor(
    private readonly call: LockedCall,
    private readonly turn: Turn,
  ) {
    const { waitMs = DEFAULT_WAIT_MS, whenBusy = 'wait' } = call.options;
    this.waitMs = waitMs;
    this.mayWait = whenBusy === 'wait';
  }

  /** Resolves once the call has the lock. */
  async acquire(storeLock: StoreLock | undefined): Promise<void> {
    const { call, turn } = this;
    const { name } = call.prepared;
    const leave = (): void => this.stop.abort(call.signal.reason);
    call.signal.throwIfAborted();
    call.signal.addEventListener('abort', leave);
    try {
      if (!turn.isFirst) await this.waitInQueue();
      if (storeLock) await this.waitForStore(storeLock);
    } catch (error) {
      const isRefusal = error instanceof LockBusyError || error instanceof LockStoreError;
      if (isRefusal && error !== call.signal.reason) call.emit('lock-rejected', { name });
      throw error;
    } finally {
      call.signal.removeEventListener('abort', leave);
    }
    if (this.hasWaited) call.emit('lock-waited', { name, waitedMs: millisecondsSince(this.startedAt) });
  }

  giveUpForShutdown(): void {
    this.stop.abort(this.busy('the app shut down while it was waiting for its lock.'));
  }

  private get leftMs(): number {
    return this.waitMs - (performance.now() - this.startedAt);
  }

  private async waitInQueue(): Promise<void> {
    const { turn } = this;
    const ahead = turn.queue.turns.size - 1;
    // A lock that is only being released is not busy: the holder's caller may have its answer, and be calling again.
    const isAsGoodAsFree = ahead === 1 && turn.queue.first!.isEnding;
    if (!this.mayWait && !isAsGoodAsFree) throw this.refusal();
    if (ahead > MAX_WAITERS) {
      throw this.busy(`${MAX_WAITERS} calls are waiting for its lock. Try again later.`);
    }
    this.hasWaited = !isAsGoodAsFree;
    const isFirst = new Promise<void>((resolve) => (turn.onFirst = resolve));
    if ((await within(this.waitMs, this.stop.signal, isFirst)) === TIMED_OUT) throw this.refusal();
  }

  private async waitForStore(storeLock: StoreLock): Promise<void> {
    const { queue } = this.turn;
    if (this.mayWait && performance.now() - (queue.unbrokenSince ?? Infinity) > UNBROKEN_MS) {
      await this.pause(POLL_MS * 1.2);
    }
    while (!(await storeLock.tryAcquire(this.leftMs, this.stop.signal))) {
      if (!this.mayWait || this.leftMs <= 0) throw this.refusal();
      // At random, so that processes do not keep asking in the same order.
      await this.pause((POLL_MS * (1 + Math.random())) / 2);
    }
    queue.unbrokenSince ??= performance.now();
  }

  /** Leaves the store's lock to other processes for a while. */
  private async pause(ms: number): Promise<void> {
    this.hasWaited = true;
    this.turn.queue.unbrokenSince = undefined;
    await within(Math.min(ms, this.leftMs), this.stop.signal);
  }

  private refusal(): LockBusyError {
    if (callersTurns.get()?.includes(this.turn.queue.first!)) {
      return this.busy(
        'its own caller holds its lock. Do not await it there, or move the shared work to a method without Exclusive.',
      );
    }
    return this.busy(
      this.mayWait
        ? `its lock was still held after ${this.waitMs} ms. Try again later, or raise "waitMs".`
        : undefined,
    );
  }

  private busy(reason: string | undefined): LockBusyError {
    return new LockBusyError(fullNameOf(this.call), reason);
  }
}
