import { noteLockConflict } from '../../errors/lock-conflicts.js';
import { millisecondsSince } from '../../time/clock.js';
import { beginSpan, type Span } from '../../time/spans.js';
import { TIMED_OUT, WaitGroup, within, WOKEN } from '../../time/within.js';
import { enclosingTransactions } from '../../transactions/in-force.js';
import type { Transaction } from '../../transactions/transaction.js';
import type { LockedCall } from './exclusive-options.js';
import { LockBusyError, LockStoreError } from './lock-errors.js';
import type { Turn } from './lock-queue.js';
import { GIVE_WAY_MS, POLL_MS } from './lock-streaks.js';
import type { StoreLock } from './store-lock.js';
import { STORE_TIMEOUT_MS } from './store-silence.js';

const DEFAULT_WAIT_MS = 10_000;
/** A waiter in a transaction holds a connection, and may be in a deadlock that the database cannot see. */
const DEFAULT_WAIT_IN_TRANSACTION_MS = 1000;
/** The limit is for each key, so that a rush on one key does not affect the others. */
const MAX_WAITERS = 10_000;
/** For this long, calls may hand a store's lock on within one process. Then other processes get a chance. */
const MAX_HELD_LOCALLY_MS = 500;

/** One call's wait for its lock: first behind the app's own calls, then for the store. `waitMs` is for all of it. */
export class LockWait {
  readonly startedAt = performance.now();
  readonly span: Span | undefined;
  readonly mayWait: boolean;
  private readonly stop = new AbortController();
  private readonly waitMs: number;
  private readonly transaction: Transaction | undefined = enclosingTransactions()[0];
  private hasWaited = false;
  /** The call's place in the queue that it is in at present. */
  private turn!: Turn;

  constructor(readonly call: LockedCall) {
    const { waitMs, whenBusy = 'wait' } = call.options;
    this.mayWait = whenBusy === 'wait';
    const defaultMs = this.transaction ? DEFAULT_WAIT_IN_TRANSACTION_MS : DEFAULT_WAIT_MS;
    this.waitMs = waitMs ?? (this.mayWait ? defaultMs : STORE_TIMEOUT_MS);
    this.span = this.mayWait || call.injected[0] ? beginSpan('lock-wait', call.prepared.name) : undefined;
  }

  /** Whether the call is queued behind another of this app's, and so is not asking the store yet. */
  get isBehindOwnApp(): boolean {
    return !this.turn.isFirst;
  }

  /** Resolves once the turn is the first of its queue, and the store has granted the lock. */
  async acquire(turn: Turn, storeLock: StoreLock | undefined): Promise<void> {
    this.turn = turn;
    const { call } = this;
    const leave = (): void => this.stop.abort(call.signal.reason);
    call.signal.throwIfAborted();
    call.signal.addEventListener('abort', leave);
    try {
      if (!turn.isFirst) await this.waitInQueue(storeLock);
      if (storeLock) await this.waitForStore(storeLock);
    } catch (error) {
      const isRefusal = error instanceof LockBusyError || error instanceof LockStoreError;
      if (isRefusal && error !== call.signal.reason) this.reportRefusal(error);
      throw error;
    } finally {
      call.signal.removeEventListener('abort', leave);
    }
  }

  reportSuccess(): void {
    const { name } = this.call.prepared;
    // The event tells of a wait for a holder. What is left is the time that the store took to answer.
    this.span?.end(this.hasWaited ? undefined : 'granted');
    if (this.hasWaited) this.call.emit('lock-waited', { name, waitedMs: millisecondsSince(this.startedAt) });
  }

  /** The error for a lock of a transaction further out. Waiting is no use, since that one ends after the call's own. */
  refusalBy(holder: Transaction): LockBusyError {
    const error = this.busyError(
      'a transaction around its own holds its lock, and keeps it until it ends. Make both calls in one transaction, ' +
        'or make this one in afterCommit.',
      holder,
    );
    this.reportRefusal(error);
    return error;
  }

  giveUpForShutdown(): void {
    this.stop.abort(this.busyError('the app shut down while it was waiting for its lock.'));
  }

  private reportRefusal(error: LockBusyError | LockStoreError): void {
    const { call } = this;
    const { name } = call.prepared;
    if (error instanceof LockStoreError) call.emit('lock-rejected', { name, error });
    else call.emit('lock-rejected', call.options.whenBusy === 'skip' ? { name, skipped: true } : { name });
  }

  private get remainingMs(): number {
    return this.waitMs - (performance.now() - this.startedAt);
  }

  /** How long the store still has to answer. Time that this call has already waited for an answer counts. */
  private get storeTimeoutMs(): number {
    const { silence } = this.turn.queue;
    const unansweredMs = silence ? performance.now() - Math.max(this.startedAt, silence.since) : 0;
    return Math.max(this.remainingMs, STORE_TIMEOUT_MS - unansweredMs);
  }

  private async waitInQueue(storeLock: StoreLock | undefined): Promise<void> {
    const { turn } = this;
    const { queue } = turn;
    const ahead = queue.behind!.size;
    // A lock that is only being released is not busy: the holder's caller may have its answer, and be calling again.
    const first = queue.first!;
    const isBeingReleased = ahead === 1 && first.isEnding && !first.hold?.isProlonged && first.keptMs <= 0;
    if (ahead > MAX_WAITERS) {
      if (storeLock && queue.silence) {
        throw storeLock.loggedError(`has yet to answer, and ${MAX_WAITERS} calls are waiting for its lock.`);
      }
      throw this.busyError(`${MAX_WAITERS} calls are waiting for its lock. Try again later.`);
    }
    if (this.mayWait || isBeingReleased) {
      this.hasWaited ||= !isBeingReleased;
      const answer = await within(Math.ceil(this.remainingMs), turn.whenFirst(), {
        signal: this.stop.signal,
      });
      if (answer !== TIMED_OUT || turn.isFirst) return;
    }
    if (!storeLock || !queue.silence || (await this.learnIfHeld(storeLock))) {
      throw this.stillHeldError();
    }
  }

  /**
   * Waits for the store to answer the call ahead, since an outage must not be reported as a busy lock. Gives `false` if
   * the calls ahead leave with no answer. This call then asks the store itself.
   */
  private async learnIfHeld(storeLock: StoreLock): Promise<boolean> {
    const { queue } = this.turn;
    const answer = await within(this.storeTimeoutMs, this.turn.whenFirst(), {
      signal: this.stop.signal,
      notBefore: queue.silence!.isTooLong,
      group: (queue.waitingForAnswer ??= new WaitGroup()),
    });
    if (answer === TIMED_OUT) throw storeLock.loggedError('did not answer in time.');
    return answer === WOKEN;
  }

  private async waitForStore(storeLock: StoreLock): Promise<void> {
    const { queue } = this.turn;
    const heldLocallyMs = performance.now() - (queue.heldLocallySince ?? Infinity);
    if (heldLocallyMs > MAX_HELD_LOCALLY_MS) await this.pause(GIVE_WAY_MS);
    while (!(await storeLock.tryAcquire(this.storeTimeoutMs, this.stop.signal))) {
      queue.heldLocallySince = undefined;
      if (!this.mayWait || this.remainingMs <= 0) throw this.stillHeldError();
      this.hasWaited = true;
      // At random, so that processes do not keep asking in the same order.
      await this.pause((POLL_MS * (1 + Math.random())) / 2);
    }
    queue.heldLocallySince ??= performance.now();
  }

  /** Leaves the store's lock to other processes for a while. */
  private async pause(ms: number): Promise<void> {
    this.turn.queue.heldLocallySince = undefined;
    await within(Math.min(ms, this.remainingMs), undefined, { signal: this.stop.signal });
  }

  private stillHeldError(): LockBusyError {
    const first = this.turn.queue.first!;
    if (first.keptMs > 0 && !first.hold) {
      return this.busyError('its lock is kept for the "minHoldMs" of an earlier call. Try again later.');
    }
    if (first.hold?.isCallerInside) {
      // The message covers both cases, since it is unknown whether the caller awaits this call.
      const otherwise = this.mayWait ? 'raise "waitMs"' : `set "whenBusy" to 'wait'`;
      return this.busyError(
        'its own caller holds its lock. If that caller awaits this call, move the shared work to a method without ' +
          `Exclusive. If it does not, ${otherwise}.`,
      );
    }
    const fix = this.transaction
      ? 'Retry the whole transaction, take the lock around it, or raise "waitMs".'
      : 'Try again later, or raise "waitMs".';
    return this.busyError(
      this.mayWait ? `its lock was still held after ${this.waitMs} ms. ${fix}` : undefined,
    );
  }

  private busyError(reason: string | undefined, transaction = this.transaction): LockBusyError {
    const error = new LockBusyError(this.call.prepared.fullName, reason);
    if (transaction) noteLockConflict(error, transaction);
    return error;
  }
}
