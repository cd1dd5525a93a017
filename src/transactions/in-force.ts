import { keepContextForGood } from '../context/context-variable.js';
import { Hold, HoldKind } from '../context/holds.js';
import { AdviceUsageError } from '../errors/advisor.error.js';
import { LogWriter } from '../logging/log-writer.js';
import { isFirstTime } from '../logging/say-once.js';
import { copyWithApp } from '../reflect/library-copies.js';
import { kindOf } from '../results/result-kind.js';
import { noteQueuedWork, WATCHES } from './boundary-watch.js';
import { startNow } from './end-work.js';
import { areTransactionsFollowed, isOptionUnset, newestApp } from './following-apps.js';
import { requireFunction, type FollowedTransaction, type Transaction } from './transaction.js';

export const TRANSACTION_HOLDS = new HoldKind<TransactionHold>();

/**
 * Says which transactions the code below a boundary is in. It keeps that list after it has ended, since work that outlives
 * a transaction has to know how it ended.
 */
export class TransactionHold extends Hold {
  /**
   * @param transactions the one in force, and then the others that were open around it
   * @param isOutside whether `outsideTransaction` has hidden some
   */
  constructor(
    readonly transactions: readonly Transaction[],
    readonly isOutside: boolean,
  ) {
    super(TRANSACTION_HOLDS);
    keepContextForGood();
  }

  /** Runs `work` with this list. Nothing waits for the hold itself, so it need not last any longer than the call. */
  enter<Result>(work: () => Result): Result {
    try {
      return this.run(work);
    } finally {
      this.finish();
    }
  }
}

/** The transaction or savepoint that the present code is in. */
export function transactionInForce(): Transaction | undefined {
  const innermost = TRANSACTION_HOLDS.latest?.transactions[0];
  return innermost?.end ? undefined : innermost;
}

/** The real transactions around the present code that have not ended, the innermost first. */
export function enclosingTransactions(): Transaction[] {
  return TRANSACTION_HOLDS.latest?.transactions.flatMap(({ root }) => (root.end ? [] : root)) ?? [];
}

/** Whether `enclosingTransactions()` has any. It makes no list, since every cached call asks. */
export function isInsideTransaction(): boolean {
  return TRANSACTION_HOLDS.latest?.transactions.some(({ root }) => !root.end) ?? false;
}

/** The followed transaction that this code runs in, or `undefined`. */
export function currentTransaction(): FollowedTransaction | undefined {
  return transactionInForce() ?? (copyWithApp()?.currentTransaction() as FollowedTransaction | undefined);
}

/**
 * Runs `work` once the transaction in force has committed, and never if it has not. With none in force, it starts `work`
 * at once. A failure of `work` is logged, never thrown.
 */
export function afterCommit(work: () => unknown): void {
  requireFunction(work, 'afterCommit');
  const other = copyWithApp();
  if (other) return other.afterCommit(work);
  const transaction = TRANSACTION_HOLDS.latest?.transactions[0];
  if (transaction?.end && transaction.end !== 'committed') warnOfLateWork(transaction);
  else if (transaction) {
    if (!transaction.end) noteQueuedWork(transaction);
    transaction.afterEnd((end) => (end === 'committed' ? work() : undefined));
  } else if (!isOptionUnset()) startNow(work, newestApp());
  else {
    throw new AdviceUsageError(
      'afterCommit cannot tell whether a transaction is open, because the app does not follow them. ' +
        'Set transactions: true in AdvisorModule.forRoot.',
    );
  }
}

function warnOfLateWork(transaction: Transaction): void {
  if (!isFirstTime(transaction, 'late work')) return;
  new LogWriter('Advisor').report(
    'warn',
    `The work of an afterCommit was dropped: it came after its transaction had ended as '${transaction.end}'. ` +
      'Await all work inside the transaction, or start it in outsideTransaction.',
  );
}

/** Runs `work` as if no transaction were in force. It does not change which connection the app's ORM uses. */
export function outsideTransaction<Result>(work: () => Result): Result {
  requireFunction(work, 'outsideTransaction');
  const other = copyWithApp();
  if (other) return other.outsideTransaction(work);
  if (!areTransactionsFollowed()) return work();
  return WATCHES.leave(() => new TransactionHold([], true).enter(() => startedHere(work())));
}

/** Runs `work` outside the transactions of one connection, and inside those of any other. */
export function leaveConnection<Result>(connection: unknown, work: () => Result): Result {
  const here = TRANSACTION_HOLDS.latest;
  if (!here) return work();
  const others = here.transactions.filter(({ root }) => !root.end && !root.connections.has(connection));
  return new TransactionHold(others, here.isOutside).enter(work);
}

/** A lazy query has to start inside the context that it is meant for. Any other result is given as it is. */
function startedHere<Result>(result: Result): Result {
  return kindOf(result) === 'query' ? (Promise.resolve(result) as Result) : result;
}
