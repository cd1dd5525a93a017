import { onAbort } from '../../async/on-abort.js';
import { SignalScope } from '../../context/signal.js';
import { getOrAdd } from '../../reflect/objects.js';
import { watchBoundaries } from '../../transactions/boundary-watch.js';
import { enclosingTransactions } from '../../transactions/in-force.js';
import type { Transaction } from '../../transactions/transaction.js';
import type { AppLocks } from './app-locks.js';
import type { LockedCall } from './exclusive-options.js';
import type { HeldLock } from './held-lock.js';
import { Queue, type Turn } from './lock-queue.js';
import type { LockWait } from './lock-wait.js';
import { MinHolds } from './min-holds.js';

/**
 * What the calls of one transaction share for one key: the app's lock, and a queue of their own, since other calls wait
 * for the transaction's end. The lock is kept until each transaction and each call that has used it has ended.
 */
class Share extends Queue {
  lock: HeldLock | undefined;
  private users = 0;
  private readonly transactions = new Set<Transaction>();

  /** Keeps the lock until the returned function is called. The last of these releases it. */
  keep(): HeldLock['release'] {
    const lock = this.lock!;
    this.users++;
    return () => {
      if (--this.users > 0) return undefined;
      this.lock = undefined;
      this.transactions.clear();
      return lock.release();
    };
  }

  /** The transaction rolls back if the lock is lost, since others may then have read what it is about to overwrite. */
  keepUntilEndOf(transaction: Transaction): void {
    if (this.transactions.has(transaction)) return;
    this.transactions.add(transaction);
    const { signal } = this.lock!;
    if (signal) {
      const lost = new SignalScope();
      onAbort(signal, (reason) => lost.abort(reason));
      transaction.guardBy(lost);
    }
    transaction.atEnd('locks', this.keep());
  }
}

/**
 * The locks of calls inside a transaction. What such a call writes is seen by others only after the commit, so its lock
 * is handed to the transaction. The first call takes the app's lock, and later calls take turns on it.
 */
export class TransactionLocks {
  private readonly shares = new WeakMap<Transaction, Map<string, Share>>();
  private readonly minHolds = new MinHolds();

  constructor(private readonly appLocks: AppLocks) {}

  takeIfFree(call: LockedCall, key: string): HeldLock | undefined {
    const transactions = enclosingTransactions();
    const share = this.shareOf(transactions[0]!, key);
    if (share.first || share.lock?.signal?.aborted) return undefined;
    share.lock ??= this.appLocks.takeIfFree(call, key);
    return share.lock && this.lend(share, share.join(), transactions);
  }

  async take(wait: LockWait, key: string): Promise<HeldLock> {
    const transactions = enclosingTransactions();
    const share = this.shareOf(transactions[0]!, key);
    const holder = transactions.find((transaction) => this.shares.get(transaction)?.get(key)?.lock);
    if (holder && !share.lock) throw wait.refusalBy(holder);

    const turn = share.join();
    try {
      if (!turn.isFirst) await wait.acquire(turn, undefined);
      share.lock ??= await this.appLocks.take(wait, key);
    } catch (error) {
      turn.leave();
      throw error;
    }
    return this.lend(share, turn, transactions);
  }

  private sharesOf(transaction: Transaction): Map<string, Share> {
    return getOrAdd(this.shares, transaction, () => new Map());
  }

  private shareOf(transaction: Transaction, key: string): Share {
    return getOrAdd(this.sharesOf(transaction), key, () => new Share(key));
  }

  /** @param transactions those around the call, the one in force first */
  private lend(share: Share, turn: Turn, transactions: readonly Transaction[]): HeldLock {
    const lock = share.lock!;
    const letGo = share.keep();
    const handTo = (transaction: Transaction): void => {
      this.sharesOf(transaction).set(share.key, share);
      share.keepUntilEndOf(transaction);
    };
    // With two databases, the method may join a transaction that is further out than the one in force.
    const watch =
      transactions.length > 1
        ? watchBoundaries(({ transaction: { root } }) => void (transactions.includes(root) && handTo(root)))
        : undefined;
    return {
      turn,
      appLock: lock.appLock,
      signal: lock.signal,
      around: (work) => {
        lock.turn.hold = turn.hold;
        handTo(transactions[0]!);
        return watch ? watch.run(work) : work();
      },
      keepFor: (ms) => {
        turn.keepFor(ms);
        lock.keepFor(ms);
      },
      release: () => {
        watch?.finish();
        void this.minHolds.leaveWhenDue(turn, turn);
        return letGo();
      },
    };
  }
}
