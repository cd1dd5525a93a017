import { AdviceUsageError, outsideTransaction, withoutSignal } from '../../core.js';
import { describeThrown } from '../../errors/thrown.js';
import { LogWriter } from '../../logging/log-writer.js';
import { isFirstTime } from '../../logging/say-once.js';
import { TIMED_OUT, within } from '../../time/within.js';
import { hash } from '../cache/keys/key-encoder.js';
import type { LockedCall } from './exclusive-options.js';
import { LockStoreError } from './lock-errors.js';
import type { Turn } from './lock-queue.js';
import { KEEP_FOR, type LastingRelease, type LockStore } from './lock-store.js';
import { StoreSilence } from './store-silence.js';

/** In an outage every call fails, and the log needs to say so only now and then. */
const LOG_AGAIN_MS = 60_000;

const logger = new LogWriter('Exclusive');

/** A request to the store is no part of the call's time limit. Nor is a transaction of the store's one of the call's. */
function apartFromCall(request: () => unknown): unknown {
  return withoutSignal(() => outsideTransaction(request));
}

/** One call's lock in the `LockStore`. Each request has its own timeout. */
export class StoreLock {
  /** Is aborted when the store has lost the lock. */
  readonly lost = new AbortController();
  private readonly store: LockStore;
  private readonly fullName: string;
  private readonly key: string;
  private releaseInStore: ((() => unknown) & LastingRelease) | undefined;
  /** Whether the lock has been released, or its loss reported. */
  private isOver = false;

  /** @param onLeft called when the call no longer needs the store */
  constructor(
    call: LockedCall,
    private readonly turn: Turn,
    private readonly onLeft: () => void,
  ) {
    this.store = call.injected[0] as LockStore;
    this.fullName = call.prepared.fullName;
    this.key = hash(turn.queue.key);
  }

  /** Asks once, and says whether the call now has the lock. */
  async tryAcquire(storeTimeoutMs: number, signal: AbortSignal): Promise<boolean> {
    const { queue } = this.turn;
    const silence = queue.noteStoreRequest();
    const request = this.ask();
    try {
      const answer = await within(storeTimeoutMs, request, { signal, notBefore: silence.isTooLong });
      if (answer === TIMED_OUT) throw this.loggedError('did not answer in time.');
      queue.noteHeld();
      return answer === true;
    } catch (error) {
      // The store may still grant a lock that nobody wants any more. If it fails, `loggedError` has logged that.
      request.then(() => this.release()).catch(() => undefined);
      throw error;
    }
  }

  /** Has the store keep the lock for at least `ms`, even without this process. Gives `false` if it cannot. */
  keepFor(ms: number): boolean {
    const keepFor = this.releaseInStore?.[KEEP_FOR];
    if (keepFor) apartFromCall(() => keepFor(ms));
    return keepFor !== undefined;
  }

  /** Releases the lock if the call has it, and then lets the next call have its turn. */
  async leave(): Promise<void> {
    const { turn } = this;
    turn.isEnding = true;
    if (this.releaseInStore) {
      turn.queue.noteStoreRequest();
      await this.release();
    }
    turn.leave();
    this.onLeft();
  }

  /** Never rejects: the method has done its work, and its outcome stands. */
  private async release(): Promise<void> {
    const { releaseInStore } = this;
    if (!releaseInStore) return;
    this.releaseInStore = undefined;
    const report = (fault: string, cause?: unknown): void =>
      this.logNowAndThen(
        'release',
        `The lock of ${this.fullName} may still be held, because its release ${fault}`,
        cause,
      );
    const request = new Promise((resolve) => resolve(apartFromCall(releaseInStore))).catch((error: unknown) =>
      report(`failed with ${describeThrown(error)}`, error),
    );
    const silence = new StoreSilence();
    const answer = await within(0, request, { notBefore: silence.isTooLong });
    silence.end();
    if (answer === TIMED_OUT) report('got no answer in time.');
    this.isOver = true;
  }

  private async ask(): Promise<boolean> {
    let answer: unknown;
    let isGranted = false;
    let earlyLoss: { cause: unknown } | undefined;
    // A store may report a dropped connection before it answers. That is a loss only if the answer is a lock.
    const onLost = (cause: unknown): void => {
      if (isGranted) this.lose(cause);
      else earlyLoss ??= { cause };
    };
    try {
      answer = await apartFromCall(() => this.store.tryAcquire(this.key, onLost));
    } catch (error) {
      throw this.loggedError(`failed with ${describeThrown(error)}`, error);
    }
    if (!answer) return false;
    if (typeof answer !== 'function') {
      throw new AdviceUsageError(
        `${this.fullName} was not called, because the LockStore's tryAcquire gave no function. ` +
          'Return the function that releases the lock, or undefined if the lock is taken.',
      );
    }
    this.releaseInStore = answer as () => unknown;
    isGranted = true;
    if (earlyLoss) this.lose(earlyLoss.cause);
    return true;
  }

  private lose(cause: unknown): void {
    if (this.isOver) return;
    this.isOver = true;
    const why = cause === undefined ? '' : ` The LockStore reported ${describeThrown(cause)}`;
    const message = `${this.fullName} has lost its lock, so another call may run beside it.${why}`;
    logger.report('error', message, cause);
    this.lost.abort(new LockStoreError(message, cause));
  }

  /** Makes the error for a failed store, and logs it. Nest logs no `HttpException`, so an outage would show only as 503s. */
  loggedError(fault: string, cause?: unknown): LockStoreError {
    const message = `${this.fullName} was not called, because the LockStore ${fault}`;
    this.logNowAndThen('acquire', message, cause);
    return new LockStoreError(message, cause);
  }

  private logNowAndThen(step: string, message: string, cause: unknown): void {
    const topic = `${step} ${this.fullName}`;
    if (isFirstTime(this.store, topic, LOG_AGAIN_MS)) logger.report('error', message, cause);
  }
}
