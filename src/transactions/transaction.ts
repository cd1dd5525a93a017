import type { SignalScope } from '../context/signal.js';
import { AdviceUsageError } from '../errors/advisor.error.js';
import { isThenable } from '../results/result-kind.js';
import { refuseIfAborted } from './aborted-check.js';
import { EndWork, type Stage } from './end-work.js';
import type { FollowingApp } from './following-apps.js';

/** How a transaction ended. It is `'unknown'` if the commit was sent, and no clear answer came. */
export type TransactionEnd = 'committed' | 'rolled-back' | 'unknown';

/** A database transaction that the library follows, as `currentTransaction()` gives it. */
export interface FollowedTransaction {
  /** Calls `work` once the transaction has ended, outside it. A failure of `work` is logged, never thrown. */
  afterEnd(work: (end: TransactionEnd) => unknown): void;
  /** Runs `check` inside the transaction, after its outermost callback. If it fails, the transaction rolls back. */
  beforeCommit(check: () => unknown): void;
}

/** Something that was registered with a transaction or one of its savepoints, and is void if that has rolled back. */
interface Registered<Item> {
  readonly by: Transaction;
  readonly item: Item;
}

/** A real transaction, or a savepoint in one. A savepoint keeps all that is registered with it on its `root`. */
export class Transaction implements FollowedTransaction {
  /** The real transaction. */
  readonly root: Transaction;
  /** What identifies the root's connection to each boundary that has seen it. */
  readonly connections = new Set<unknown>();
  /** The ORM's handle on the transaction, if a boundary has shown it. */
  client: unknown;
  /** Whether the callback and the checks are done, so that nothing can roll the transaction back any more. */
  hasCommitBegun = false;
  /** Whether something reports the end, which must then be true even if the app has swallowed an SQL error. */
  isEndReported = false;
  readonly endWork: EndWork;
  private ownEnd: TransactionEnd | undefined;
  private checks: Registered<() => unknown>[] = [];
  private guards: Registered<Pick<SignalScope, 'aborted'>>[] = [];
  private knownGuards: WeakSet<SignalScope> | undefined;

  /** @param parent the transaction or savepoint that this savepoint is in */
  constructor(
    app: FollowingApp,
    readonly parent?: Transaction,
  ) {
    this.root = parent?.root ?? this;
    this.endWork = parent?.endWork ?? new EndWork(app);
  }

  /** How the work that was done here has ended. A savepoint that has not rolled back ends as its parent does. */
  get end(): TransactionEnd | undefined {
    return this.ownEnd ?? this.parent?.end;
  }

  /** Why the transaction can no longer commit: a time limit around one of its boundaries has run out, or a lock is lost. */
  get refusal(): { readonly reason: unknown } | undefined {
    if (this.root.hasCommitBegun) return undefined;
    return this.root.guards.find(({ by, item }) => item.aborted && !by.end)?.item.aborted;
  }

  afterEnd(work: (end: TransactionEnd) => unknown): void {
    requireFunction(work, 'afterEnd');
    this.root.isEndReported = true;
    this.atEnd('work', work);
  }

  /** `afterEnd`, for work that has to come at an earlier stage than the app's. */
  atEnd(stage: Stage, work: (end: TransactionEnd) => unknown): void {
    this.endWork.add(stage, () => work(this.end!));
  }

  beforeCommit(check: () => unknown): void {
    requireFunction(check, 'beforeCommit');
    if (this.root.hasCommitBegun || this.root.end) {
      throw new AdviceUsageError(
        'beforeCommit was called too late: its transaction is committing, or has ended. Await this work inside the transaction.',
      );
    }
    this.root.checks.push({ by: this, item: check });
  }

  /**
   * Makes the transaction roll back if the scope, or one further out, aborts before the commit begins. The nearest one is
   * not enough: once its call has returned, it no longer aborts with the others.
   */
  guardBy(nearest: SignalScope | undefined): void {
    for (let scope = nearest; scope && !this.knownGuards?.has(scope); scope = scope.nextOfKind) {
      (this.knownGuards ??= new WeakSet()).add(scope);
      this.root.guards.push({ by: this, item: scope });
    }
  }

  /** Makes the transaction roll back, for an abort that has happened already. */
  refuseFor(abort: Pick<SignalScope, 'aborted'>): void {
    this.root.guards.push({ by: this, item: abort });
  }

  /**
   * For the root, when its callback has succeeded. Throws, or rejects, if the transaction has to roll back.
   * @returns a promise only if something has to be waited for, since some drivers' transactions are synchronous
   */
  prepareCommit(): Promise<void> | undefined {
    for (let check = this.checks.shift(); check; check = this.checks.shift()) {
      this.throwIfRefused();
      const result = check.by.end ? undefined : check.item();
      if (isThenable(result)) return Promise.resolve(result).then(() => this.prepareCommit());
    }
    const beginCommit = (): undefined => {
      this.throwIfRefused();
      this.hasCommitBegun = true;
    };
    return (
      (this.isEndReported ? refuseIfAborted(this.client) : undefined)?.then(beginCommit) ?? beginCommit()
    );
  }

  throwIfRefused(): void {
    const { refusal } = this;
    if (refusal) throw refusal.reason;
  }

  /** The first end stands. Work that outlives the transaction keeps this object, so it lets go of the rest. */
  noteEnd(end: TransactionEnd): void {
    this.ownEnd ??= end;
    this.client = undefined;
    this.connections.clear();
    this.checks = [];
    this.guards = [];
  }

  /** For a commit that has taken too long. The end is `'unknown'`, whatever the database answers later. */
  giveUp(): void {
    if (this.end) return;
    this.noteEnd('unknown');
    this.endWork.runBeforeAnswer();
  }
}

export function requireFunction(work: unknown, name: string): void {
  if (typeof work === 'function') return;
  throw new AdviceUsageError(`${name} takes a function, as in ${name}(() => …). Do not call it yourself.`);
}
