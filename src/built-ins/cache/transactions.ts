import { Hold, HoldKind } from '../../context/holds.js';
import { watchBoundaries, type SeenBoundary } from '../../transactions/boundary-watch.js';
import { areTransactionsFollowed } from '../../transactions/following-apps.js';
import { enclosingTransactions, isInsideTransaction } from '../../transactions/in-force.js';
import type { Transaction } from '../../transactions/transaction.js';
import { logFailedEviction, Repeats } from './repeats.js';

/** A declared transaction waits for all its evictions, so only memory limits them. */
const MAX_DECLARED_KEYS = 100_000;

/** The transactions that `CacheTransaction` has declared. Unlike followed ones, they concern only the cache. */
export const DECLARED_TRANSACTIONS = new HoldKind<Hold<Repeats>>();

/** Stands for the transaction, followed or declared, that the present code is in. Every cached call asks. */
export function openTransaction(): object | undefined {
  const isFollowed = areTransactionsFollowed() && isInsideTransaction();
  return isFollowed ? enclosingTransactions()[0] : DECLARED_TRANSACTIONS.current;
}

/** Learns of the followed transactions around and inside one run of a method that evicts. */
export class TransactionWatch {
  /** Those that were open around the run. It may end in another async context, as an Observable does. */
  readonly enclosing = new Set<Transaction>();
  /** Whether one that began inside the run has committed, or ended `'unknown'`. */
  mayHaveCommitted = false;
  private readonly hold: Hold;

  private constructor(onBoundary?: (boundary: SeenBoundary) => void) {
    this.hold = watchBoundaries((boundary) => {
      onBoundary?.(boundary);
      if (boundary.nesting !== 'new') return;
      boundary.transaction.atEnd('evictions', (end) => (this.mayHaveCommitted ||= end !== 'rolled-back'));
    });
  }

  /** Gives nothing while no app follows transactions, so that the async context can stay off. */
  static begin(onBoundary?: (boundary: SeenBoundary) => void): TransactionWatch | undefined {
    return areTransactionsFollowed() ? new TransactionWatch(onBoundary) : undefined;
  }

  run<Result>(work: () => Result): Result {
    for (const transaction of enclosingTransactions()) this.enclosing.add(transaction);
    return this.hold.run(work);
  }

  finish(): void {
    this.hold.finish();
  }
}

/** One run of a `CacheTransaction` method, or of `CacheInvalidator#transaction`. */
export class DeclaredTransaction {
  readonly watch = TransactionWatch.begin();
  private readonly repeats = new Repeats(MAX_DECLARED_KEYS);
  private readonly hold = new Hold(DECLARED_TRANSACTIONS, this.repeats, {
    // Work that a time limit has given up on may still commit.
    onAbandonedEnded: () => void this.repeatEvictions()?.catch(logFailedEviction),
  });

  run<Result>(work: () => Result): Result {
    const { watch } = this;
    return this.hold.run(watch ? () => watch.run(work) : work);
  }

  end(): Promise<unknown> | undefined {
    this.watch?.finish();
    this.hold.finish();
    return this.repeatEvictions();
  }

  /** A nested transaction leaves its evictions to the outer one. */
  private repeatEvictions(): Promise<unknown> | undefined {
    const outer = this.hold.nextOfKind?.subject;
    return outer ? this.repeats.handTo(outer) : this.repeats.run();
  }
}
