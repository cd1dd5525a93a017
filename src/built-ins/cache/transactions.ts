import { ContextVariable } from '../../context/context-variable.js';
import type { Enter } from '../../context/capture-context.js';
import { onAbandonedWork } from '../../context/abandoned-work.js';
import type { Eviction } from './keys/eviction.js';

/** A database transaction. What it reads must not be cached, and its evictions are repeated when it has ended. */
export interface Transaction {
  readonly outer: Transaction | undefined;
  readonly evictions: Map<string, Eviction>;
  /** Counts the transaction's own work, and each part that a time limit has given up on but that may still commit. */
  unfinishedParts: number;
  readonly enter: Enter;
}

/** The innermost transaction of each app that the present code runs in. */
const innermost = new ContextVariable<ReadonlyMap<Transactions, Transaction>>();

/** Knows whether the present code runs in a transaction of this app. */
export class Transactions {
  private get current(): Transaction | undefined {
    return openFrom(innermost.get()?.get(this));
  }

  get isInside(): boolean {
    return this.current !== undefined;
  }

  /** @param endLate called when a part that a time limit gave up on has ended */
  begin(endLate: (transaction: Transaction) => void): Transaction {
    const onAbandoned = (hasEnded: boolean): void => {
      if (transaction.unfinishedParts === 0) return;
      if (hasEnded) endLate(transaction);
      else transaction.unfinishedParts++;
    };
    const transaction: Transaction = {
      outer: this.current,
      evictions: new Map(),
      unfinishedParts: 1,
      enter: (work) =>
        innermost.run(new Map(innermost.get()).set(this, transaction), () =>
          onAbandonedWork(onAbandoned, work),
        ),
    };
    return transaction;
  }

  /** Remembers the eviction for the end of the present transaction, if there is one. */
  note(eviction: Eviction): void {
    this.current?.evictions.set(JSON.stringify(eviction), eviction);
  }

  /** Gives the evictions to do again now. A nested transaction leaves them to the outer transaction. */
  end(transaction: Transaction): Eviction[] {
    const evictions = [...transaction.evictions];
    if (transaction.unfinishedParts > 0 && --transaction.unfinishedParts === 0) transaction.evictions.clear();
    const outer = openFrom(transaction.outer);
    for (const [id, eviction] of evictions) outer?.evictions.set(id, eviction);
    return outer ? [] : evictions.map(([, eviction]) => eviction);
  }
}

/** The innermost transaction that has not ended. A timer that outlives its transaction is no longer inside. */
function openFrom(start: Transaction | undefined): Transaction | undefined {
  let transaction = start;
  while (transaction?.unfinishedParts === 0) transaction = transaction.outer;
  return transaction;
}
