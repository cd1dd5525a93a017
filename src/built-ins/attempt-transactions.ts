import type { TransactionEnd } from '../core.js';
import { isDatabaseError, isTransactionConflict } from '../errors/database-errors.js';
import { isOpenLockConflict } from '../errors/lock-conflicts.js';
import { watchBoundaries, type SeenBoundary } from '../transactions/boundary-watch.js';
import { isInsideTransaction } from '../transactions/in-force.js';
import type { Transaction } from '../transactions/transaction.js';
import { LockBusyError } from './lock/lock-errors.js';

/** What the attempts of one retried call have done with transactions, which decides whether another may follow. */
export class AttemptTransactions {
  private readonly watch = watchBoundaries((boundary) => this.note(boundary));
  /** Every transaction and savepoint that an attempt has begun. All others began further out. */
  private readonly begun = new WeakSet<Transaction>();
  /** The attempts' own transactions, until their boundaries return. From then on only `ends` is kept of them. */
  private readonly running = new Set<Transaction>();
  private readonly ends = new Set<TransactionEnd>();
  /** The present attempt's savepoints in a transaction that began further out. */
  private savepoints: Transaction[] = [];
  private hasJoined = false;
  private isInside = false;

  /** Runs a part of an attempt: the method, or the start of its lazy result. */
  run<Result>(work: () => Result): Result {
    this.isInside = isInsideTransaction();
    return this.watch.run(work);
  }

  /** Forgets what has rolled back, which says nothing about the next attempt's error. */
  beginRepeat(): void {
    this.ends.delete('rolled-back');
    this.savepoints = [];
  }

  finish(): void {
    this.watch.finish();
  }

  /** Whether an attempt has committed, or may have. An open transaction may yet commit, unless it is doomed. */
  get commit(): 'committed' | 'unknown' | undefined {
    const ends = this.allEnds();
    return (['committed', 'unknown'] as const).find((end) => ends.includes(end));
  }

  /** Whether only a new run of a transaction that began further out can mend this failure. */
  needsOuterRetry(error: unknown): boolean {
    // What a joined call or a savepoint that has not rolled back has written would be written twice.
    if (this.hasJoined || this.savepoints.some(({ end }) => end !== 'rolled-back')) return true;
    if (!this.isInside) return false;
    if (isOpenLockConflict(error)) return true;
    const hasOwnRolledBack = this.allEnds().includes('rolled-back');
    // Rolling a savepoint back leaves the outer transaction its snapshot and its locks.
    if (isTransactionConflict(error) || error instanceof LockBusyError) return !hasOwnRolledBack;
    return isDatabaseError(error) && !hasOwnRolledBack && this.savepoints.length === 0;
  }

  private allEnds(): TransactionEnd[] {
    const expected = ({ end, refusal }: Transaction): TransactionEnd =>
      end ?? (refusal ? 'rolled-back' : 'unknown');
    return [...this.ends, ...Array.from(this.running, expected)];
  }

  private note({ transaction, nesting, isImplicit }: SeenBoundary): void {
    if (nesting === 'join') {
      this.hasJoined ||= !this.begun.has(transaction);
      return;
    }
    this.begun.add(transaction);
    if (transaction.parent) {
      if (!this.begun.has(transaction.parent)) this.savepoints.push(transaction);
    } else if (!isImplicit) {
      this.running.add(transaction);
      transaction.endWork.whenDone(() => {
        this.running.delete(transaction);
        this.ends.add(transaction.end!);
      });
    }
  }
}
