const assert = require('node:assert/strict');
const { AsyncLocalStorage, executionAsyncId } = require('node:async_hooks');
const { median, start } = require('./support.js');
const { AdvisorModule, afterCommit } = require('nestjs-advisor');
const { Pool } = require('pg');
const { DataSource, EntityManager } = require('typeorm');

const { library, contender, url, row } = JSON.parse(process.argv[2]);
const STATEMENT = `UPDATE counters SET count = count + 1 WHERE id = ${row}`;

class PgHelper {
  pool = new Pool({ connectionString: url, idleTimeoutMillis: 0 });

  async transaction(work) {
    const client = await this.pool.connect();
    try {
      await client.query('BEGIN');
      const result = await work(client);
      await client.query('COMMIT');
      return result;
    } catch (error) {
      await client.query('ROLLBACK');
      throw error;
    } finally {
      client.release();
    }
  }
}

const boundaries = [PgHelper.prototype.transaction, EntityManager.prototype.transaction];
const isTypeOrmWrapped = () => EntityManager.prototype.transaction !== boundaries[1];

async function typeOrmModule() {
  const dataSource = new DataSource({ type: 'postgres', url, extra: { idleTimeoutMillis: 0 } });
  const providers = [{ provide: DataSource, useValue: await dataSource.initialize() }];
  return { module: class DatabaseModule {}, global: true, providers, exports: [DataSource] };
}

/** Each boots an app, and gives a way to run `work` in a transaction, and whether that way has a wrapper. */
const LIBRARIES = {
  async cls(advisor) {
    // Loading nestjs-cls turns its async context on, so the other apps must not.
    const { ClsPluginTransactional, TransactionHost } = require('@nestjs-cls/transactional');
    const { TransactionalAdapterTypeOrm } = require('@nestjs-cls/transactional-adapter-typeorm');
    const { ClsModule } = require('nestjs-cls');
    const adapter = new TransactionalAdapterTypeOrm({ dataSourceToken: DataSource });
    const cls = ClsModule.forRoot({ global: true, plugins: [new ClsPluginTransactional({ adapter })] });
    const host = (await start({ imports: [advisor(true), await typeOrmModule(), cls] })).get(TransactionHost);
    return {
      transact: (work) => host.withTransaction(() => work(host.tx)),
      isWrapped: Object.hasOwn(host, 'withTransaction') || isTypeOrmWrapped(),
    };
  },
  async typeorm(advisor) {
    const dataSource = (await start({ imports: [advisor(true), await typeOrmModule()] })).get(DataSource);
    return { transact: (work) => dataSource.transaction(work), isWrapped: isTypeOrmWrapped() };
  },
  async pg(advisor) {
    const item = { provider: PgHelper, method: 'transaction', nested: 'new' };
    const helper = (await start({ imports: [advisor([item])], providers: [PgHelper] })).get(PgHelper);
    return { transact: (work) => helper.transaction(work), isWrapped: helper.transaction !== boundaries[0] };
  },
};

/** How many instances of `AsyncLocalStorage` the call uses. */
async function storagesUsedBy(call) {
  const { run } = AsyncLocalStorage.prototype;
  const used = new Set();
  AsyncLocalStorage.prototype.run = function (...args) {
    used.add(this);
    return run.apply(this, args);
  };
  await call();
  AsyncLocalStorage.prototype.run = run;
  return used.size;
}

/** While Node tracks promises, the code after each `await` has an id of its own. */
async function arePromisesTracked() {
  await undefined;
  const id = executionAsyncId();
  await undefined;
  return executionAsyncId() !== id;
}

/** Runs as many transactions as each message says, one after another, and answers with the microseconds of the median one. */
async function serve() {
  const isFollowed = contender === 'followed' || contender === 'queued';
  const advisor = (transactions) => AdvisorModule.forRoot(isFollowed ? { transactions } : {});
  const { transact, isWrapped } = await LIBRARIES[library](advisor);

  let worksRun = 0;
  const update = (client) => client.query(STATEMENT);
  const updateAndQueue = (client) => (afterCommit(() => void worksRun++), update(client));
  const storage = new AsyncLocalStorage();
  const call =
    {
      queued: () => transact(updateAndQueue),
      storage: () => storage.run(row, transact, update),
    }[contender] ?? (() => transact(update));

  const storages = await storagesUsedBy(call);
  assert.equal(isWrapped, isFollowed, 'only a followed boundary has a wrapper');
  if (isFollowed) assert.equal(storages, library === 'cls' ? 2 : 1, 'following uses one async context');
  if (contender === 'plain') {
    assert.equal(storages, library === 'cls' ? 1 : 0, 'the library uses no async context');
    if (library !== 'cls') assert.equal(await arePromisesTracked(), false, 'promises are not tracked');
  }

  process.on('message', async (count) => {
    worksRun = 0;
    const microseconds = [];
    while (microseconds.length < count) {
      const began = performance.now();
      await call();
      microseconds.push((performance.now() - began) * 1000);
    }
    assert.equal(worksRun, contender === 'queued' ? count : 0, 'the work ran after each commit');
    process.send(median(microseconds));
  });
  process.send('ready');
}

process.on('disconnect', () => process.exit());
void serve();
