import { errorsWithin } from './database-errors.js';

/** A transaction, which has an `end` once it is over. */
interface Ending {
  readonly end: unknown;
}

const transactionsByError = new WeakMap<object, Ending>();

/** Notes that a lock was refused inside this transaction, which keeps its connection and its row locks until it ends. */
export function noteLockConflict(error: object, transaction: Ending): void {
  transactionsByError.set(error, transaction);
}

/**
 * Whether a lock was refused inside a transaction that is still open. The lock's holder may be waiting for that
 * transaction, so only a retry around the transaction can succeed.
 */
export function isOpenLockConflict(error: unknown): boolean {
  return errorsWithin(error).some((one) => {
    const transaction = transactionsByError.get(one);
    return transaction !== undefined && !transaction.end;
  });
}
