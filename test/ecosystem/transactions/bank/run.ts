import { randomUUID } from 'node:crypto';
import { setTimeout as sleep } from 'node:timers/promises';
import KeyvRedis from '@keyv/redis';
import { Redis } from 'ioredis';
import { Keyv } from 'keyv';
import { AuditSink, LockStore } from 'nestjs-advisor';
import { CacheAdviceModule } from 'nestjs-advisor/cache';
import { RedisLockStore } from 'nestjs-advisor/redis';
import { DataSource } from 'typeorm';
import { afterTest, bootWith } from '../../support/app';
import { clsModule, createDatabase, openTypeOrm, providing, typeOrmAdapter } from '../../support/postgres';
import { connection } from '../../support/redis';
import { defineBank } from './bank';
import { throughFaultyNetwork } from './faulty-network';
import { History, type Books } from './history';
import { ACCOUNTS, OPENING_BALANCE, randomOrders, seededRandom } from './orders';

const ORDERS = 60;
const TELLERS_PER_APP = 2;
/** Enough for each teller's transaction, and two new ones inside it. */
const POOL_SIZE = 3 * TELLERS_PER_APP;

const TABLES = `
ALTER TABLE accounts ADD version integer NOT NULL DEFAULT 0;
INSERT INTO accounts SELECT generate_series(1, ${ACCOUNTS.length}), ${OPENING_BALANCE};
CREATE TABLE ledger (attempt integer, account integer, change integer, balance integer, version integer);
CREATE TABLE records (id uuid PRIMARY KEY, record jsonb);`;

/** It writes on the app's own pool, and tries again if its connection is killed. */
const sinkOn = (dataSource: DataSource): AuditSink => ({
  async write(record) {
    const values = [randomUUID(), JSON.stringify(record)];
    const insert = () =>
      dataSource.query('INSERT INTO records VALUES ($1, $2) ON CONFLICT DO NOTHING', values);
    await insert().catch(insert).catch(insert).catch(insert).catch(insert);
  },
});

async function openBranch(name: string, { url, namespace, history, transactions }) {
  // Without its locks, a new transaction can wait for a row of its own caller's, which PostgreSQL takes for no deadlock.
  const extra = { lock_timeout: 500 };
  const dataSource = await openTypeOrm({ url }, { poolSize: POOL_SIZE, applicationName: 'bank', extra });
  const redis = new Redis({ ...connection, keyPrefix: `${namespace}:` });
  const store = new Keyv({ store: new KeyvRedis(`redis://${connection.host}:${connection.port}`) });
  afterTest(() => Promise.all([redis.quit(), store.disconnect()]));

  const providers = [
    { provide: LockStore, useValue: new RedisLockStore(redis) },
    { provide: AuditSink, useValue: sinkOn(dataSource) },
  ];
  const imports = [
    providing(DataSource, dataSource),
    clsModule({ adapter: typeOrmAdapter(), connectionName: name }),
    CacheAdviceModule.forRoot({ store, namespace, timeoutMs: 60_000 }),
  ];
  const setup = { imports, options: { transactions } };
  const { it: bank, app } = await bootWith(defineBank(name, history), providers, setup);
  const pool = (dataSource.driver as any).master;

  /** A read that loses its connection says nothing. */
  async function read(account: number) {
    const beganAt = history.now();
    const state = await bank.account(account).catch(() => undefined);
    if (state) history.reads.push({ beganAt, app: name, state });
  }

  return {
    bank,
    read,
    isIdle: () => pool.idleCount === pool.totalCount && pool.waitingCount === 0,
    close: () => app.close().then(() => dataSource.destroy()),
  };
}

/** Two apps on one database and one Redis work through the seed's orders, while others read the balances. */
export async function runBank(seed: number, transactions: boolean) {
  const random = seededRandom(seed);
  const orders = randomOrders(random, ORDERS);
  const history = new History();
  const database = await createDatabase(TABLES);
  const { url } = await throughFaultyNetwork(database);
  const shared = { url, namespace: database.name, history, transactions };
  const branches = [await openBranch('north', shared), await openBranch('south', shared)];
  const readEverywhere = (accounts: number[]) =>
    Promise.all(branches.flatMap(({ read }) => accounts.map(read)));

  async function teller({ bank }: (typeof branches)[number]) {
    for (let order = orders.shift(); order; order = orders.shift()) {
      await bank.place(order);
      await readEverywhere([order, ...order.children].flatMap(({ from, to }) => [from, to]));
    }
  }
  async function customer() {
    while (orders.length > 0) await Promise.all([readEverywhere([random.pick(ACCOUNTS)]), sleep(5)]);
  }
  const tellers = branches.flatMap((branch) => Array.from({ length: TELLERS_PER_APP }, () => teller(branch)));
  await Promise.all([...tellers, customer()]);

  // Attempts that have run out of time may still be at work.
  const isQuiet = () =>
    branches.every(({ isIdle }) => isIdle()) && history.calls.every((call) => call.outcome);
  while (!isQuiet()) await sleep(10);
  await readEverywhere(ACCOUNTS);
  for (const { close } of branches) await close();

  const books: Books = {
    accounts: await database.query('SELECT * FROM accounts'),
    ledger: await database.query('SELECT * FROM ledger'),
    records: (await database.query('SELECT record FROM records')).map(({ record }) => record),
  };
  return { history, books };
}
