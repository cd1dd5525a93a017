import { Hold, HoldKind } from '../context/holds.js';
import type { Call } from '../core.js';
import { fullNameOf } from '../options/method-checks.js';
import { isAbortedTransaction, isDatabaseError } from '../errors/database-errors.js';
import { warnOnce } from '../logging/say-once.js';
import { areTransactionsFollowed } from '../transactions/following-apps.js';
import { AttemptTransactions } from './attempt-transactions.js';
import { OneShotArguments } from './one-shot-arguments.js';

/** The attempts that follow a database's error run inside one of these. */
const AFTER_DATABASE_ERROR = new HoldKind<Hold>(true);

/** Whether the error only says that an earlier attempt of a retry further out has aborted the transaction. */
export function isDueToEarlierAttempt(error: unknown): boolean {
  return AFTER_DATABASE_ERROR.current !== undefined && isAbortedTransaction(error);
}

/** The attempts of one call, for any advice that repeats a method. It knows when a further one would do harm. */
export abstract class GuardedAttempts<RepeatedCall extends Call> {
  // Assigned, not initialised as class fields, which would slow the usual call: one that succeeds at once.
  declare readonly call: RepeatedCall;
  /** The number of the latest attempt, from 1. */
  declare protected attempt: number;
  declare protected readonly oneShots: OneShotArguments;
  declare private readonly transactions: AttemptTransactions | undefined;
  declare private databaseFailure?: { readonly error: unknown; readonly hold: Hold };
  /** Whether the attempts are in a transaction that accepts no more statements. */
  declare protected isTransactionAborted?: true;
  declare private lastRejectedAttempt?: number;

  constructor(call: RepeatedCall, oneShots = new OneShotArguments(call.args)) {
    this.call = call;
    this.attempt = 1;
    this.oneShots = oneShots;
    this.transactions = areTransactionsFollowed() ? new AttemptTransactions() : undefined;
  }

  /** Whether `watch` does anything but call its work. */
  get isWatching(): boolean {
    return this.transactions !== undefined || this.databaseFailure !== undefined;
  }

  /** Runs a part of an attempt: the method, or the start of its lazy result. */
  watch<Result>(work: () => Result): Result {
    const { transactions, databaseFailure } = this;
    const watched = transactions ? (): Result => transactions.run(work) : work;
    return databaseFailure ? databaseFailure.hold.run(watched) : watched();
  }

  /** Call it when no further attempt will be made. */
  finish(): void {
    this.transactions?.finish();
    this.databaseFailure?.hold.finish();
  }

  /**
   * Takes the error of each failed attempt, and gives the one to report. That is an earlier attempt's, if this one only
   * says that the transaction is aborted.
   */
  protected causeOf(error: unknown): unknown {
    const earlier = this.databaseFailure;
    if (earlier && isAbortedTransaction(error)) {
      this.isTransactionAborted = true;
      return earlier.error;
    }
    if (isDatabaseError(error)) {
      this.databaseFailure = { error, hold: earlier?.hold ?? new Hold(AFTER_DATABASE_ERROR) };
    }
    return error;
  }

  /** Call it before each attempt but the first. */
  protected beginRepeat(): void {
    this.attempt++;
    this.transactions?.beginRepeat();
  }

  /** Whether the attempt that has failed with this error must not be repeated. If so, it says why. */
  protected refusesRepeat(advice: string, error: unknown, isIdempotent = false): boolean {
    const { call, attempt, transactions } = this;
    const commit = isIdempotent ? undefined : transactions?.commit;
    const isForOuterRetry = this.isTransactionAborted || transactions?.needsOuterRetry(error);
    const reason = commit ?? (isForOuterRetry ? 'in-transaction' : undefined);
    if (!reason) return this.oneShots.refusesRepeat(advice, call);

    // A cockatiel policy asks again for each attempt that it has left.
    if (attempt !== this.lastRejectedAttempt) call.emit('retry-rejected', { attempt, error, reason });
    this.lastRejectedAttempt = attempt;
    if (commit) {
      warnOnce(
        call.prepared as object,
        `${advice} did not repeat ${fullNameOf(call)}, because a transaction in the failed attempt has committed, or ` +
          'may have. If the method is safe to run twice, use Retryable({ idempotent: true }).',
      );
    }
    return true;
  }
}
