import type { TransactionEnd } from '../../core.js';
import { watchBoundaries, type SeenBoundary } from '../../transactions/boundary-watch.js';
import { enclosingTransactions, transactionInForce } from '../../transactions/in-force.js';
import type { Transaction } from '../../transactions/transaction.js';
import type { AuditRecord } from './audit-sink.js';

/** A transaction is the own one of the nearest audited call above its boundary, and of no other. */
const claimed = new WeakSet<Transaction>();

/** The followed transactions that one audited call runs in or begins, and what its record says of them. */
export class CallTransactions {
  /** Whether the call has run in a transaction or begun one, at any depth. It must then not fail for its record. */
  hasAny = false;
  /** The work of the call has to run inside this. */
  readonly watch = watchBoundaries((boundary) => this.noteBoundary(boundary));
  /** The transaction or savepoint that was in force at the call. */
  private callers: Transaction | undefined;
  /** The real transactions that were open around the call, the innermost first. */
  private enclosing: Transaction[] = [];
  /** A transaction from further out that a boundary of the call has joined. */
  private joined: Transaction | undefined;
  /** The first transaction of the call that has committed, or else the last transaction or savepoint that it has begun, leaving out those inside another of its own. */
  private own: Transaction | undefined;
  /** As `own`, for work in `withoutSignal`. That is usually background work, so it counts only if there is no other. */
  private detached: Transaction | undefined;
  private begun: WeakSet<Transaction> | undefined;

  constructor() {
    this.noteCaller();
  }

  /** Whether a transaction was in force at the call, and still is. */
  get isInOpenTransaction(): boolean {
    return this.callers !== undefined && !this.callers.end;
  }

  /** Notes the transactions around the present code. A lazy result may begin its work in others than the call did. */
  noteCaller(): this {
    this.callers = reported(transactionInForce()) ?? this.callers;
    this.enclosing = [...enclosingTransactions(), ...this.enclosing];
    this.hasAny ||= this.enclosing.length > 0;
    return this;
  }

  /** Runs `work` once all the call's transactions have ended. Gives its result if they have already. */
  afterAll(work: () => Promise<unknown> | undefined): Promise<unknown> | undefined {
    // The outermost first, which as a rule ends last.
    const open = [this.ownOrDetached?.root, this.joined?.root, ...this.enclosing].findLast(
      (root) => root && !root.end,
    );
    return open ? void open.atEnd('work', () => this.afterAll(work)) : work();
  }

  /** What has become of the call's work. Ask in `afterAll`. */
  endFor(outcome: AuditRecord['outcome']): TransactionEnd | undefined {
    const { callers, joined, ownOrDetached: own } = this;
    // A method that succeeds after a rollback has gone on without that part, in its caller's transaction.
    const hasRecovered = callers && outcome === 'success' && own?.end === 'rolled-back';
    return (joined ?? (hasRecovered ? callers : (own ?? callers)))?.end;
  }

  private get ownOrDetached(): Transaction | undefined {
    return this.own ?? (this.callers ? undefined : this.detached);
  }

  private noteBoundary({ transaction, nesting, isImplicit }: SeenBoundary): void {
    const around = transactionInForce();
    const isInsideOwn = around !== undefined && this.begun?.has(around);
    if (nesting !== 'join') (this.begun ??= new WeakSet()).add(transaction);
    this.hasAny = true;
    if (isImplicit || isInsideOwn) return;
    if (nesting === 'join') this.joined ??= reported(transaction);
    else if (!claimed.has(transaction)) {
      claimed.add(transaction);
      const field = this.watch.isCallerDetached ? 'detached' : 'own';
      // A later rollback does not undo what an earlier transaction has saved.
      if (this[field]?.end !== 'committed') this[field] = reported(transaction);
    }
  }
}

/** A record may report this transaction's end, so its commit has to check for an SQL error that the app has swallowed. */
function reported(transaction: Transaction | undefined): Transaction | undefined {
  if (transaction) transaction.root.isEndReported = true;
  return transaction;
}
