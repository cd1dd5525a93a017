import { ContextVariable } from '../../core.js';
import { fullNameOf } from '../../engine/method-checks.js';
import { millisecondsSince } from '../../logging/duration.js';
import type { LockedCall } from './exclusive-options.js';
import { LockBusyError, LockStoreError } from './lock-errors.js';
import type { Turn } from './lock-queues.js';
import { ANSWER_MS, type StoreLock } from './store-lock.js';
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
    const { waitMs, whenBusy = 'wait' } = call.options;
    this.mayWait = whenBusy === 'wait';
    this.waitMs = waitMs ?? (this.mayWait ? DEFAULT_WAIT_MS : ANSWER_MS);
  }

  /** Resolves once the call has the lock. */
  async acquire(storeLock: StoreLock | undefined): Promise<void> {
    const { call, turn } = this;
    const { name } = call.prepared;
    const leave = (): void => this.stop.abort(call.signal.reason);
    call.signal.throwIfAborted();
    call.signal.addEventListener('abort', leave);
    try {
      if (!turn.isFirst) await this.waitInQueue(storeLock);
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

  /** How long the store still has to answer. A silence that this call has already sat through counts. */
  private get answerMs(): number {
    const silentMs = performance.now() - Math.max(this.startedAt, this.turn.queue.inDoubtSince!);
    return Math.max(this.leftMs, ANSWER_MS - silentMs);
  }

  private async waitInQueue(storeLock: StoreLock | undefined): Promise<void> {
    const { turn } = this;
    const { queue } = turn;
    const ahead = queue.turns.size - 1;
    // A lock that is only being released is not busy: the holder's caller may have its answer, and be calling again.
    const isAsGoodAsFree = ahead === 1 && queue.first!.isEnding;
    if (ahead > MAX_WAITERS) {
      if (storeLock && queue.inDoubtSince !== undefined) {
        throw storeLock.refusal(`has yet to answer, and ${MAX_WAITERS} calls are waiting for its lock.`);
      }
      throw this.busy(`${MAX_WAITERS} calls are waiting for its lock. Try again later.`);
    }
    if (this.mayWait || isAsGoodAsFree) {
      this.hasWaited = !isAsGoodAsFree;
      const isFirst = new Promise<void>((resolve) => (turn.onFirst = resolve));
      if ((await within(this.waitMs, this.stop.signal, isFirst)) !== TIMED_OUT || turn.isFirst) return;
    }
    if (!storeLock || queue.inDoubtSince === undefined || (await this.learnIfHeld(storeLock))) {
      throw this.refusal();
    }
  }

  /**
   * A call ahead may only be asking a store that is down, which is no reason to say "busy". Gives `false` if the calls
   * ahead leave with no answer, so that this call asks for itself.
   */
  private async learnIfHeld(storeLock: StoreLock): Promise<boolean> {
    const { turn } = this;
    let onHeld!: () => void;
    const isHeld = new Promise<boolean>((resolve) => {
      onHeld = () => resolve(true);
      turn.onFirst = () => resolve(false);
    });
    turn.queue.onHeld.add(onHeld);
    try {
      const answer = await within(this.answerMs, this.stop.signal, isHeld);
      if (answer === TIMED_OUT) throw storeLock.refusal('did not answer in time.');
      return answer;
    } finally {
      turn.queue.onHeld.delete(onHeld);
    }
  }

  private async waitForStore(storeLock: StoreLock): Promise<void> {
    const { queue } = this.turn;
    if (this.mayWait && performance.now() - (queue.unbrokenSince ?? Infinity) > UNBROKEN_MS) {
      await this.pause(POLL_MS * 1.2);
    }
    while (!(await this.ask(storeLock))) {
      if (!this.mayWait || this.leftMs <= 0) throw this.refusal();
      // At random, so that processes do not keep asking in the same order.
      await this.pause((POLL_MS * (1 + Math.random())) / 2);
    }
    queue.unbrokenSince ??= performance.now();
  }

  private async ask(storeLock: StoreLock): Promise<boolean> {
    const { queue } = this.turn;
    queue.noteRequest();
    const isGranted = await storeLock.tryAcquire(this.answerMs, this.stop.signal);
    queue.noteHeld();
    return isGranted;
  }

  /** Leaves the store's lock to other processes for a while. */
  private async pause(ms: number): Promise<void> {
    this.hasWaited = true;
    this.turn.queue.unbrokenSince = undefined;
    await within(Math.min(ms, this.leftMs), this.stop.signal);
  }

  private refusal(): LockBusyError {
    if (callersTurns.get()?.includes(this.turn.queue.first!)) {
      // A caller that awaits this call cannot be told from one that only set it off.
      const otherwise = this.mayWait ? 'raise "waitMs"' : `set "whenBusy" to 'wait'`;
      return this.busy(
        'its own caller holds its lock. If that caller awaits this call, move the shared work to a method without ' +
          `Exclusive. If it does not, ${otherwise}.`,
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
