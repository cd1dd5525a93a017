import { readPath } from '../errors/error-shapes.js';
import { isObject, lineageOf } from '../reflect/objects.js';
import { BoundaryCall, followCallback, type BoundaryPlan } from './boundary-call.js';
import { followersOf, wrapOnce, type FollowCall } from './boundary-methods.js';
import type { FollowingApp } from './following-apps.js';
import { transactionInForce } from './in-force.js';
import type { Transaction } from './transaction.js';

interface QueryRunner {
  readonly manager: unknown;
  readonly isTransactionActive: boolean;
  readonly transactionDepth: number;
  rollbackTransaction(): Promise<void>;
}

interface DataSource {
  readonly manager: object;
  readonly subscribers: unknown[];
  /** On SQLite, all share the driver's one query runner. */
  readonly driver: { readonly queryRunner?: QueryRunner; readonly transactionSupport: string };
}

interface EntityManager {
  readonly queryRunner?: QueryRunner;
  readonly dataSource?: DataSource;
  /** The data source, up to TypeORM 0.3. */
  readonly connection: DataSource;
}

/** These open a transaction of their own, in which the app's subscribers run. */
const SAVING_METHODS = ['save', 'remove', 'softRemove', 'recover'];

const identify: BoundaryPlan['identify'] = (client) => ({
  client,
  connections: [readPath(client, 'queryRunner')],
});
const NAME = "TypeORM's transaction";
const NEW: BoundaryPlan = { name: NAME, nesting: 'new', identify, openSavepointsOf };
const SAVEPOINT: BoundaryPlan = { name: NAME, nesting: 'savepoint', identify, isKnownInside: true };

/**
 * TypeORM only counts how deep it is. While a savepoint is open, as after a time limit has abandoned it, the outermost
 * commit or rollback would end that savepoint, and the connection would go back to the pool inside the transaction.
 */
function openSavepointsOf(client: unknown): (() => Promise<void>) | undefined {
  const manager = client as EntityManager | undefined;
  const queryRunner = manager?.queryRunner;
  if (!queryRunner || queryRunner.transactionDepth <= 1) return undefined;
  // On SQLite the savepoint may be another caller's transaction, which ends the outer one when it ends itself.
  if ((manager.dataSource ?? manager.connection).driver.queryRunner) return undefined;
  return async () => {
    while (queryRunner.transactionDepth > 1) await queryRunner.rollbackTransaction();
  };
}

export function isDataSource(object: object): boolean {
  return '@instanceof' in object && object['@instanceof'] === Symbol.for('DataSource');
}

/** A transaction's `EntityManager` is no provider, so the class's methods are wrapped. Its data source tells apps apart. */
export function followDataSource(object: object, app: FollowingApp): void {
  const dataSource = object as DataSource;
  const isInTransaction = (manager: unknown): boolean =>
    ((manager as EntityManager).queryRunner ?? dataSource.driver.queryRunner)?.isTransactionActive ?? false;

  const followTransaction = followCallback(app, (manager) => (isInTransaction(manager) ? SAVEPOINT : NEW));
  const followSave: FollowCall = (method, manager, args) => {
    const save = (): unknown => Reflect.apply(method, manager, args);
    if (isInTransaction(manager) || !opensTransaction(dataSource, args)) return save();
    // TypeORM replaces the list when it connects.
    if (!dataSource.subscribers.includes(SAVE_SUBSCRIBER)) dataSource.subscribers.push(SAVE_SUBSCRIBER);
    return new BoundaryCall(app, NEW).runImplicit((transaction) => {
      saves.add(transaction);
      return save();
    });
  };

  for (const key of ['transaction', ...SAVING_METHODS]) {
    followersOf(dataSource, key).add(app, key === 'transaction' ? followTransaction : followSave);
    const definer = lineageOf(dataSource.manager).findLast((one) => Object.hasOwn(one, key));
    if (definer) wrapOnce(definer, key, (manager) => followerOf(manager as EntityManager, key));
  }
}

function followerOf(manager: EntityManager, key: string): FollowCall | undefined {
  const dataSource = isObject(manager) ? (manager.dataSource ?? manager.connection) : undefined;
  return isObject(dataSource) ? followersOf(dataSource, key).current : undefined;
}

function opensTransaction({ driver }: DataSource, args: readonly unknown[]): boolean {
  const hasTarget =
    typeof args[0] !== 'object' || readPath(args[0], '@instanceof') === Symbol.for('EntitySchema');
  return driver.transactionSupport !== 'none' && readPath(args[hasTarget ? 2 : 1], 'transaction') !== false;
}

const saves = new WeakSet<Transaction>();

/** The transaction of the `save` that has called a subscriber, unless the event is about a savepoint in it. */
function saveOn({ transactionDepth }: QueryRunner): Transaction | undefined {
  const transaction = transactionInForce();
  return transaction && saves.has(transaction) && transactionDepth <= 1 ? transaction : undefined;
}

/** `save` takes no callback, so only TypeORM's events show its connection, and the moment before its commit. */
const SAVE_SUBSCRIBER = {
  afterTransactionStart({ queryRunner }: { queryRunner: QueryRunner }): void {
    const transaction = saveOn(queryRunner);
    if (!transaction || transaction.client) return;
    transaction.client = queryRunner.manager;
    transaction.connections.add(queryRunner);
  },
  beforeTransactionCommit({ queryRunner }: { queryRunner: QueryRunner }): Promise<void> | undefined {
    const transaction = saveOn(queryRunner);
    return transaction?.connections.has(queryRunner) ? transaction.prepareCommit() : undefined;
  },
};
