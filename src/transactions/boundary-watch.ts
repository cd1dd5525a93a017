import { Hold, TRANSACTION_WATCHES, type HoldKind } from '../context/holds.js';
import type { SignalScope } from '../context/signal.js';
import type { Transaction } from './transaction.js';

/** What a call of a boundary is to a transaction that is open on its connection. */
export type Nesting = 'join' | 'savepoint' | 'new';

/** A call of a boundary whose callback is about to run. */
export interface SeenBoundary {
  /** The transaction or savepoint that it has begun, or the one that it has joined. */
  readonly transaction: Transaction;
  readonly nesting: Nesting;
  /** Whether the app has called no boundary itself: TypeORM's `save` has opened the transaction, or `afterCommit` has joined it. */
  readonly isImplicit: boolean;
  /** The nearest time limit or lock around the call. */
  readonly scope: SignalScope | undefined;
}

/** The holds that `watchBoundaries` makes. The subject of each is its listener. */
export const WATCHES = TRANSACTION_WATCHES as HoldKind<Hold<(boundary: SeenBoundary) => void>>;

/** Code that queues work in a transaction takes part in it, as a call that joins does. A retry would queue that work twice. */
export function noteQueuedWork(transaction: Transaction): void {
  for (const { subject } of WATCHES.all()) {
    subject!({ transaction, nesting: 'join', isImplicit: true, scope: undefined });
  }
}

/** A hold whose listener hears of each boundary that is called inside it, at any depth, until the hold is finished. */
export function watchBoundaries(listener: (boundary: SeenBoundary) => void): Hold {
  return new Hold(WATCHES, listener);
}
