import { captureContext } from '../async/capture-context.js';
import { Hold } from '../context/holds.js';
import { currentSignalScope, refuseLateWork } from '../context/signal.js';
import { AdviceUsageError, AdvisorError } from '../errors/advisor.error.js';
import { isRefusedCommit } from '../errors/database-errors.js';
import { logFailure } from '../errors/log-failure.js';
import { describeThrown } from '../errors/thrown.js';
import { warnOnce } from '../logging/say-once.js';
import { isAsyncFunction, NONE, type Method } from '../reflect/objects.js';
import { isThenable } from '../results/result-kind.js';
import { beginSpan, type Span } from '../time/spans.js';
import type { FollowCall } from './boundary-methods.js';
import { WATCHES, type Nesting } from './boundary-watch.js';
import type { EndWork } from './end-work.js';
import type { FollowingApp } from './following-apps.js';
import { TRANSACTION_HOLDS, TransactionHold } from './in-force.js';
import { Transaction } from './transaction.js';

/** What one call of a boundary is known to do. */
export interface BoundaryPlan {
  /** The boundary, for messages. */
  readonly name: string;
  /** What the call is, if the connection is in a transaction. */
  readonly nesting: Nesting;
  /** Whether the library itself says that the connection is in one. */
  readonly isKnownInside?: boolean;
  /** Asked when the callback is about to run: the ORM's handle, and all that identifies its connection. */
  identify(firstArgument: unknown): { readonly client: unknown; readonly connections: readonly unknown[] };
  /**
   * For an ORM that ends its innermost savepoint when it is asked to end the transaction.
   * @returns nothing if no savepoint is open, and else a function that rolls them all back
   */
  openSavepointsOf?(client: unknown): (() => Promise<void>) | undefined;
}

/**
 * Follows the calls of a boundary, whose callback is its first function argument.
 * @param planFor gives nothing for a call that runs no transaction
 * @param onNoCallback hears of a call that has no function argument, and so is not followed
 */
export function followCallback(
  app: FollowingApp,
  planFor: (receiver: unknown, args: readonly unknown[]) => BoundaryPlan | undefined,
  onNoCallback?: () => void,
): FollowCall {
  return (method, receiver, args) => {
    const index = args.findIndex((argument) => typeof argument === 'function');
    if (index < 0) onNoCallback?.();
    const plan = index < 0 ? undefined : planFor(receiver, args);
    return plan
      ? new BoundaryCall(app, plan).run(method, receiver, args, index)
      : Reflect.apply(method, receiver, args);
  };
}

/**
 * One call of a method that runs a callback in a transaction. Where one boundary calls another, as nestjs-cls calls the
 * ORM, both see one transaction: the inner call learns how it ends, and the work after it runs when the outer call ends.
 * Nothing here is `async`, since some drivers are synchronous.
 */
export class BoundaryCall {
  private readonly outside = TRANSACTION_HOLDS.latest;
  private readonly scope = currentSignalScope();
  private readonly cutOffRun = refuseLateWork();
  private readonly watches = WATCHES.current ? [...WATCHES.all()] : NONE;
  private readonly inCallerContext = captureContext();
  /** Covers the boundary's own code, to recognise another boundary that it calls. */
  private readonly hold = new Hold();
  /** The transaction or savepoint that this call has begun for the callback's last run. */
  private own: Transaction | undefined;
  /** The work after the real transaction, if that has begun inside this call. */
  private endWork: EndWork | undefined;
  private hasCallbackFailed = false;
  private isSynchronous = false;
  private earlierWork: Promise<unknown> | undefined;
  /** Begins with the call, so that it covers the wait for a connection. It is left out if the call only joins. */
  private span: Span | undefined;

  constructor(
    private readonly app: FollowingApp,
    private readonly plan: BoundaryPlan,
  ) {
    this.span = beginSpan('transaction', plan.name);
  }

  /** Calls the boundary, with the callback at `index` replaced by one that follows the transaction. */
  run(method: Method, receiver: unknown, args: readonly unknown[], index: number): unknown {
    const callback = args[index] as Method;
    const runCallback = (self: unknown, given: unknown[]): unknown =>
      this.runCallback(() => Reflect.apply(callback, self, given), given[0]);
    const followed = function (this: unknown, ...given: unknown[]): unknown {
      return runCallback(this, given);
    };
    // nestjs-cls puts the name into its messages.
    Object.defineProperty(followed, 'name', { value: callback.name });
    this.isSynchronous = !isAsyncFunction(method);
    return this.untilEnd(() =>
      this.hold.run(() => Reflect.apply(method, receiver, args.with(index, followed))),
    );
  }

  /** For a method that takes no callback, and is itself the transaction's work. Its ORM has to call `prepareCommit`. */
  runImplicit(work: (transaction: Transaction) => unknown): unknown {
    const transaction = this.begin([], true);
    return this.untilEnd(() => this.holdFor(transaction).enter(() => work(transaction)));
  }

  private runCallback(callback: () => unknown, firstArgument: unknown): unknown {
    // A driver that runs the callback again has rolled the earlier run back.
    this.own?.noteEnd('rolled-back');
    if (this.own && this.span) {
      this.span.end('rolled-back');
      this.span = this.inCallerContext(() => beginSpan('transaction', this.plan.name));
    }
    const earlierWork = this.runEndWork();
    if (earlierWork) this.earlierWork = Promise.all([this.earlierWork, earlierWork]);
    this.own = undefined;
    this.hasCallbackFailed = false;

    const { client, connections } = this.plan.identify(firstArgument);
    const transaction = this.adoptInner() ?? this.begin(connections, false);
    if (transaction !== this.own) this.span?.end();
    const { root } = transaction;
    root.client ??= client;
    for (const connection of connections) root.connections.add(connection);
    // Advice on the boundary itself may have set a nearer limit.
    if (this.hold.isCallerInside) transaction.guardBy(currentSignalScope());

    return this.holdFor(transaction).enter(() => {
      let result: unknown;
      try {
        result = callback();
      } catch (error) {
        return this.fail(error);
      }
      if (!isThenable(result)) return this.prepare(result);
      // This starts a lazy query, which has to happen inside the context.
      const outcome = Promise.resolve(result);
      return this.own ? outcome.then(this.prepare, this.fail) : outcome;
    });
  }

  /** The transaction of another boundary, if this one has called that to run the callback. */
  private adoptInner(): Transaction | undefined {
    const inner = TRANSACTION_HOLDS.latest;
    const transaction =
      inner !== this.outside && this.hold.isCallerInside ? inner?.transactions[0] : undefined;
    const beganEarlier = this.outside?.transactions.some(({ root }) => root === transaction?.root);
    if (transaction && !beganEarlier) this.holdEndWorkBack(transaction);
    return transaction;
  }

  private begin(connections: readonly unknown[], isImplicit: boolean): Transaction {
    const { plan, outside } = this;
    const isOwnConnection = ({ end, root }: Transaction): boolean =>
      !end && connections.some((connection) => root.connections.has(connection));
    const open = plan.nesting === 'new' ? undefined : outside?.transactions.find(isOwnConnection);
    if (!open && plan.isKnownInside && !outside?.isOutside) this.warnOfUnfollowed();

    const nesting = open ? plan.nesting : 'new';
    const transaction = nesting === 'join' ? open! : (this.own = new Transaction(this.app, open));
    if (!open) this.holdEndWorkBack(transaction);
    if (this.span && nesting === 'savepoint') this.span.type = 'savepoint';
    transaction.guardBy(this.scope);
    if (this.cutOffRun) transaction.refuseFor(this.cutOffRun);
    for (const { subject } of this.watches) {
      subject?.({ transaction, nesting, isImplicit, scope: this.scope });
    }
    return transaction;
  }

  private holdEndWorkBack({ endWork }: Transaction): void {
    this.endWork = endWork;
    // A transaction that the work begins is no part of the call, so the call's advice does not hear of it.
    endWork.holdBack((work) => this.inCallerContext(() => WATCHES.leave(work)));
  }

  private holdFor(transaction: Transaction): TransactionHold {
    const { transactions = [], isOutside = false } = this.outside ?? {};
    const others = transactions.filter(({ root }) => !root.end && root !== transaction.root);
    return new TransactionHold([transaction, ...others], isOutside);
  }

  /** Gives the callback's result once the transaction may commit, or the savepoint be released. */
  private readonly prepare = (result: unknown): unknown => {
    const { own } = this;
    try {
      own?.throwIfRefused();
      if (this.plan.openSavepointsOf?.(own?.client)) throw savepointLeftOpen(this.plan.name);
      const prepared = own?.parent ? undefined : own?.prepareCommit();
      if (!prepared) return result;
      return this.isSynchronous ? this.refuseToWait(prepared) : prepared.then(() => result, this.fail);
    } catch (error) {
      return this.fail(error);
    }
  };

  private readonly fail = (error: unknown): Promise<never> => {
    this.hasCallbackFailed = true;
    const rollBackSavepoints = this.plan.openSavepointsOf?.(this.own?.client);
    if (!rollBackSavepoints) throw error;
    const rethrow = (): Promise<never> => Promise.reject(error);
    // If that fails too, the connection is lost, and the database has rolled everything back.
    return rollBackSavepoints().then(rethrow, rethrow);
  };

  private refuseToWait(check: PromiseLike<unknown>): never {
    check.then(undefined, (error: unknown) =>
      logFailure(`A beforeCommit check failed with ${describeThrown(error)}`, error),
    );
    throw new AdviceUsageError(
      `${this.plan.name} is synchronous, and cannot wait for a beforeCommit check. Make the check synchronous.`,
    );
  }

  private untilEnd(callBoundary: () => unknown): unknown {
    let result: unknown;
    try {
      result = callBoundary();
    } catch (error) {
      void this.end({ error });
      throw error;
    } finally {
      this.isSynchronous = false;
    }
    if (!isThenable(result)) {
      void this.end(undefined);
      return result;
    }
    return Promise.resolve(result).then(
      (value) => this.end(undefined)?.then(() => value) ?? value,
      async (error: unknown) => {
        await this.end({ error });
        throw error;
      },
    );
  }

  /** Notes how the transaction has ended, and runs the work that waits for that. */
  private end(failure: { readonly error: unknown } | undefined): Promise<unknown> | undefined {
    const { own, earlierWork } = this;
    const mayHaveCommitted = failure && own?.hasCommitBegun && !isRefusedCommit(failure.error);
    if (mayHaveCommitted) own.noteEnd('unknown');
    else if (failure || this.hasCallbackFailed) own?.noteEnd('rolled-back');
    else if (!own?.parent) own?.noteEnd('committed');
    this.hold.finish();
    this.span?.end(own ? (own.end ?? 'released') : failure && 'not-begun');

    const work = this.runEndWork();
    return earlierWork ? Promise.all([earlierWork, work]) : work;
  }

  private runEndWork(): Promise<void> | undefined {
    const { endWork } = this;
    this.endWork = undefined;
    return endWork?.release();
  }

  private warnOfUnfollowed(): void {
    warnOnce(
      this.app,
      `${this.plan.name} ran inside a transaction that is not followed, such as a QueryRunner's, so work after the commit ` +
        'runs too early. Begin that transaction with a method that is followed. In a test that is rolled back, call outsideTransaction.',
    );
  }
}

function savepointLeftOpen(boundaryName: string): AdvisorError {
  return new AdvisorError(
    `${boundaryName} was rolled back, because a nested transaction was still running when its callback ended. Await the nested one.`,
  );
}
