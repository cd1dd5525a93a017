// One list of cases for RedisLockStore and for the store of docs/recipes/locks-on-postgresql.md, as the page has it.
import { describe, expect, it } from '@jest/globals';
import { Transactional, TransactionHost } from '@nestjs-cls/transactional';
import { Injectable } from '@nestjs/common';
import { Redis } from 'ioredis';
import { currentSignal, Exclusive, LockBusyError, LockStore } from 'nestjs-advisor';
import { RedisLockStore } from 'nestjs-advisor/redis';
import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { afterTest, bootWith, failureOf } from '../support/app';
import { openLink } from '../support/link';
import { clsWithTypeOrm, createDatabase, openTypeOrm } from '../support/postgres';
import { loadRecipe } from '../support/recipes';
import { connection } from '../support/redis';

const { CREATE_TABLE, PostgresLockStore } = loadRecipe('locks-on-postgresql');

async function prepareRedis() {
  const keyPrefix = `${randomUUID()}:`;
  const observer = new Redis(connection);
  afterTest(() => observer.disconnect());
  const keys = () => observer.keys(`${keyPrefix}mutex:*`);
  return {
    port: connection.port,
    async storeAt(port) {
      const client = new Redis({ ...connection, port, keyPrefix, retryStrategy: () => 20 });
      afterTest(() => client.disconnect());
      await once(client, 'ready');
      return new RedisLockStore(client.on('error', () => {}));
    },
    /** Text in a request for a lock. */
    taking: 'mutex:',
    /** The time that each taken lock has left. */
    leasesMs: async () => Promise.all((await keys()).map((key) => observer.pttl(key))),
    forget: async () => observer.del(await keys()),
  };
}

async function preparePostgres(port = process.env.POSTGRES_PORT) {
  const database = await createDatabase(CREATE_TABLE);
  const left = `SELECT extract(epoch FROM expires_at - now()) * 1000 AS ms FROM lock_leases WHERE expires_at > now()`;
  return {
    database,
    port: Number(port),
    async storeAt(port) {
      return new PostgresLockStore({ host: '127.0.0.1', port, user: 'postgres', database: database.name });
    },
    taking: 'INSERT',
    leasesMs: async () => (await database.query(left)).map(({ ms }) => Number(ms)),
    forget: () => database.query('DELETE FROM lock_leases'),
  };
}

function preparePgBouncer() {
  if (!Number(process.env.PGBOUNCER_PORT))
    throw new Error('This needs pgbouncer, on the PATH or in /usr/sbin.');
  return preparePostgres(process.env.PGBOUNCER_PORT);
}

const STORES = [
  { store: 'Redis', prepare: prepareRedis },
  { store: 'PostgreSQL', prepare: () => preparePostgres() },
  { store: 'PgBouncer', prepare: preparePgBouncer },
];

type Work = () => unknown;
const ran: Work = () => 'ran';
/** `waitMs` is long enough for a busy machine. */
const patient = { name: 'jobs', waitMs: 30_000 };
const byId = { ...patient, key: ({ args }) => args[0] };

@Injectable()
class Jobs {
  @Exclusive(byId)
  async wait(_id, work = ran) {
    return work();
  }

  @Exclusive({ ...byId, waitMs: 100 })
  async waitBriefly(_id, work = ran) {
    return work();
  }

  @Exclusive({ ...byId, whenBusy: 'skip' })
  async skip(_id, work = ran) {
    return work();
  }

  @Exclusive({ ...byId, whenBusy: 'skip', waitMs: 100 })
  async skipSoon(_id, work = ran) {
    return work();
  }

  @Exclusive({ ...byId, whenBusy: 'fail' })
  async fail(_id, work = ran) {
    return work();
  }

  @Exclusive({ ...patient, keys: ({ args }) => args[0] })
  async waitForAll(_ids, work = ran) {
    return work();
  }

  @Exclusive({ ...patient, keys: ({ args }) => args[0], whenBusy: 'skip' })
  async skipUnlessAll(_ids, work = ran) {
    return work();
  }

  @Exclusive({ ...byId, minHoldMs: 10_500 })
  async holdPastLease(_id, work = ran) {
    return work();
  }

  @Exclusive({ ...byId, minHoldMs: 200 })
  async holdAtLeast(_id, work = ran) {
    return work();
  }

  @Exclusive({ ...byId, maxHoldMs: 100 })
  async holdAtMost(_id, work = ran) {
    return work();
  }
}

/** An app with a store of its own, on a link of its own. */
async function startApp(backend, providers: any[] = [], setup?) {
  const link = await openLink(backend.port);
  const store = { provide: LockStore, useValue: await backend.storeAt(link.port) };
  const { it: jobs, app, logs } = await bootWith(Jobs, [store, ...providers], setup);
  return { jobs, app, logs, link };
}

async function startTwo(prepare) {
  const backend = await prepare();
  const [one, two] = [await startApp(backend), await startApp(backend)];
  // Nest has one logger in a process, which is that of the last app.
  return { backend, one, two, logs: two.logs };
}

/** Resolves once `call` has its lock. Its work goes on until `finish()`, whatever its signal says. */
function hold(call: (work: Work) => Promise<unknown>) {
  return new Promise<{ signal: AbortSignal; finish(): Promise<unknown> }>((resolve, reject) => {
    const work = () =>
      new Promise<void>((end) => resolve({ signal: currentSignal()!, finish: () => (end(), outcome) }));
    const outcome = call(work);
    outcome.catch(reject);
  });
}

async function until(condition: () => unknown) {
  while (!(await condition())) await sleep(10);
}

/** Waits until no lock is taken. Fails if that is only because a lease has run out. */
async function expectRelease(backend) {
  for (let leases; (leases = await backend.leasesMs()).length > 0; await sleep(10)) {
    expect(Math.min(...leases)).toBeGreaterThan(1000);
  }
}

describe.each(STORES)('two apps with locks on $store', ({ prepare }) => {
  it('never overlap, and leave no lock behind', async () => {
    const { backend, one, two } = await startTwo(prepare);
    const counts = [0, 0, 0];
    const increment = ({ jobs }, id) =>
      jobs.wait(id, async () => (counts[id] = 1 + (await sleep(1, counts[id]))));
    const rush = (app) => Array.from({ length: 30 }, (_, index) => increment(app, index % 3));
    await Promise.all([...rush(one), ...rush(two)]);
    expect(counts).toEqual([20, 20, 20]);
    expect(await backend.leasesMs()).toEqual([]);
  });

  it('give a free lock to just one of two that ask at once', async () => {
    const { one, two } = await startTwo(prepare);
    const stores = [one, two].map(({ app }) => app.get(LockStore));
    for (let round = 0; round < 20; round++) {
      const key = String(round % 10).repeat(64);
      const answers = await Promise.all(stores.map((store) => store.tryAcquire(key, () => {})));
      const releases = answers.filter((answer) => answer !== undefined);
      expect(releases).toHaveLength(1);
      await releases[0]();
    }
  });

  it('skip, fail or wait while the other holds the key', async () => {
    const { one, two } = await startTwo(prepare);
    const held = await hold((work) => one.jobs.wait(7, work));
    expect(await two.jobs.skip('7')).toBeUndefined();
    await expect(two.jobs.fail(7)).rejects.toThrow(LockBusyError);
    await expect(two.jobs.waitBriefly(7)).rejects.toThrow(LockBusyError);
    expect(await two.jobs.fail(8)).toBe('ran');

    const waiting = two.jobs.wait(7);
    expect(await Promise.race([waiting, sleep(60, 'waiting')])).toBe('waiting');
    await held.finish();
    expect(await waiting).toBe('ran');
  });

  it('free the lock of a call that throws', async () => {
    const { one, two } = await startTwo(prepare);
    await expect(one.jobs.wait(7, () => Promise.reject(new Error('Broken')))).rejects.toThrow('Broken');
    expect(await two.jobs.skip(7)).toBe('ran');
  });

  it("do not release each other's lock", async () => {
    const { backend, one, two } = await startTwo(prepare);
    const first = await hold((work) => one.jobs.wait(7, work));
    await backend.forget();
    const second = await hold((work) => two.jobs.wait(7, work));
    await first.finish();
    expect(await one.jobs.skip(7)).toBeUndefined();
    await second.finish();
  });

  it('run nothing in an outage, and recover from it', async () => {
    const { one, two, logs } = await startTwo(prepare);
    let runs = 0;
    one.link.cut();
    const error = await failureOf(() => one.jobs.skipSoon(7, () => runs++));
    expect([error.name, error.getStatus(), runs]).toEqual(['LockStoreError', 503, 0]);
    expect(logs.at('error')).toEqual([expect.stringContaining('Jobs#skipSoon was not called')]);
    expect(await two.jobs.skip(7)).toBe('ran');
    one.link.restore();
    expect(await one.jobs.wait(7)).toBe('ran');
  });

  it('keep a lock through the failure of an idle connection', async () => {
    const { backend, one, two } = await startTwo(prepare);
    const held = await hold((work) => one.jobs.wait(7, work));
    one.link.cut();
    one.link.restore();
    expect(await two.jobs.skip(7)).toBeUndefined();
    await held.finish();
    await expectRelease(backend);
    expect(held.signal.aborted).toBe(false);
  });

  it('leave no lock behind when the answer that grants it is lost', async () => {
    const { backend, one, two } = await startTwo(prepare);
    const isLost = one.link.loseAnswerTo(backend.taking);
    // A call runs or fails. It must not take its own lease for another's, and skip.
    const outcome = await one.jobs.skip(7).catch((error) => error.name);
    expect(['ran', 'LockStoreError']).toContain(outcome);
    await isLost;
    await expectRelease(backend);
    expect(await two.jobs.skip(7)).toBe('ran');
  });

  it('lose no coin in opposite transfers with keys', async () => {
    const { backend, one, two } = await startTwo(prepare);
    const coins = [200, 200, 200];
    const transfer = ({ jobs }, from, to) =>
      jobs.waitForAll([from, to, from], async () => {
        [coins[from], coins[to]] = await sleep(1, [coins[from] - 10, coins[to] + 10]);
      });
    const ring = [0, 1, 2, 0, 1, 2].map((from) => [from, (from + 1) % 3]);
    await Promise.all(ring.flatMap(([from, to]) => [transfer(one, from, to), transfer(two, to, from)]));
    expect(coins).toEqual([200, 200, 200]);
    expect(await backend.leasesMs()).toEqual([]);
  });

  it('give back the keys already taken when one is refused', async () => {
    const { backend, one, two } = await startTwo(prepare);
    const held = await hold((work) => one.jobs.wait(2, work));
    expect(await two.jobs.skipUnlessAll([1, 2, 3])).toBeUndefined();
    await held.finish();
    await expectRelease(backend);
    expect(await one.jobs.skipUnlessAll([1, 2, 3])).toBe('ran');
  });

  it('keep the lock of a quick call for minHoldMs, and then free it', async () => {
    const { backend, one, two } = await startTwo(prepare);
    const calledAt = performance.now();
    await one.jobs.holdAtLeast(7);
    // Timers and the stores round to a millisecond.
    expect(await two.jobs.wait(7, () => performance.now() - calledAt)).toBeGreaterThan(195);
    expect(await backend.leasesMs()).toEqual([]);
  });

  it('take the lock from a holder that hangs past maxHoldMs', async () => {
    const { one, two, logs } = await startTwo(prepare);
    const held = await hold((work) => one.jobs.holdAtMost(7, work));
    expect(await two.jobs.wait(7, () => held.signal.aborted)).toBe(true);
    expect(logs.at('error')).toEqual([expect.stringContaining('maxHoldMs')]);
    await held.finish();
  });

  it.each([
    { end: 'commit', balance: 80 },
    { end: 'rollback', balance: 90 },
  ])('hold a lock that is taken in a transaction until its $end', async ({ end, balance }) => {
    @Injectable()
    class Bank {
      constructor(
        private readonly host: TransactionHost,
        private readonly jobs: Jobs,
      ) {}

      @Transactional()
      async debit(beforeEnd = ran) {
        const tx: any = this.host.tx;
        await this.jobs.wait(1, async () => {
          const [account] = await tx.query('SELECT balance FROM accounts');
          await tx.query('UPDATE accounts SET balance = $1', [account.balance - 10]);
        });
        await beforeEnd();
      }
    }
    const backend: any = await prepare();
    const database = backend.database ?? (await createDatabase());
    await database.query('INSERT INTO accounts VALUES (1, 100)');
    const imports = clsWithTypeOrm(await openTypeOrm(database));
    const one = await startApp(backend, [Bank], { imports, options: { transactions: true } });
    const two = await startApp(backend);

    const beforeEnd = async (work) => {
      await work();
      if (end === 'rollback') throw new Error('Declined');
    };
    const held = await hold((work) => one.app.get(Bank).debit(() => beforeEnd(work)));
    expect(await two.jobs.skip(1)).toBeUndefined();
    const second = two.jobs.wait(1, async () =>
      database.query('UPDATE accounts SET balance = $1', [(await database.balance()) - 10]),
    );
    expect(await held.finish().catch(({ message }) => message)).toBe(
      end === 'commit' ? undefined : 'Declined',
    );
    await second;
    expect(await database.balance()).toBe(balance);
    expect(await backend.leasesMs()).toEqual([]);
  });
});

/** Each of these takes up to a whole lease, so all run side by side. Each gives what must be true. */
const LEASE_CASES = {
  async 'a living holder keeps its lock for longer than a lease'({ one, two, id }) {
    const held = await hold((work) => one.jobs.wait(id, work));
    await sleep(10_300);
    const facts = [(await two.jobs.skip(id)) === undefined, !held.signal.aborted];
    await held.finish();
    return facts;
  },
  async 'minHoldMs may be longer than a lease, and the caller does not wait for it'({ one, two, id }) {
    const calledAt = performance.now();
    await one.jobs.holdPastLease(id);
    const isSkipped = (await two.jobs.skip(id)) === undefined;
    return [isSkipped, await two.jobs.wait(id, () => performance.now() - calledAt > 10_400)];
  },
  async 'a holder hears that the store has lost its lock'({ backend, one, id }) {
    const held = await hold((work) => one.jobs.wait(id, work));
    await backend.forget();
    await until(() => held.signal.aborted);
    await held.finish();
    return [
      held.signal.reason.name === 'LockStoreError',
      /no longer has the lease/.test(held.signal.reason.message),
    ];
  },
  "a dead holder's lock passes on": (apps) => loseHolder(apps, 'cut'),
  'a holder that gets no answers is told before its lock passes on': (apps) => loseHolder(apps, 'silence'),
};

async function loseHolder({ one, two, id }, fault) {
  const held = await hold((work) => one.jobs.wait(id, work));
  one.link[fault]();
  const facts = [(await two.jobs.skip(id)) === undefined, await two.jobs.wait(id, () => held.signal.aborted)];
  one.link.cut();
  await held.finish();
  return facts;
}

it('leases are renewed, lost and taken over alike on every store', async () => {
  const runs: (() => Promise<[string, boolean[]]>)[] = [];
  for (const { store, prepare } of STORES) {
    const shared = await prepare();
    const two = await startApp(shared);
    for (const [title, run] of Object.entries(LEASE_CASES)) {
      // One case makes its store forget every lock.
      const backend = title.includes('store has lost') ? await prepare() : shared;
      const apps = { backend, one: await startApp(backend), two, id: title };
      runs.push(async () => [`${store}: ${title}`, await run(apps)]);
    }
  }
  const results = await Promise.all(runs.map((run) => run()));
  expect(results).toEqual(results.map(([title]) => [title, [true, true]]));
});

describe('the store on PostgreSQL', () => {
  it('frees a lock that is granted after its request has failed', async () => {
    const { backend, one } = await startTwo(preparePostgres);
    const heldBack = one.link.holdBack('INSERT');
    await expect(one.jobs.skip(7)).rejects.toMatchObject({ name: 'LockStoreError' });
    await sleep(100);
    const deliver = await heldBack;
    expect(String(await deliver())).toContain('INSERT 0 1');
    await expectRelease(backend);
  });

  it('sends a lost release again', async () => {
    const { backend, one, logs } = await startTwo(preparePostgres);
    void one.link.holdBack('DELETE FROM lock_leases WHERE');
    expect(await one.jobs.skip(7)).toBe('ran');
    expect(logs.at('error')).toEqual([expect.stringContaining('its release failed')]);
    await expectRelease(backend);
  });

  it('survives when the server ends its idle connections', async () => {
    const { backend, one, logs } = await startTwo(preparePostgres);
    await one.jobs.skip(7);
    const ended = await backend.database.query(`
      SELECT pg_terminate_backend(pid) FROM pg_stat_activity
      WHERE datname = current_database() AND backend_type = 'client backend' AND application_name <> 'observer'`);
    await until(() => logs.at('warn').length === ended.length);
    expect(logs.at('warn')).toContainEqual(expect.stringContaining('An idle connection failed'));
    expect(await one.jobs.skip(7)).toBe('ran');
  });

  it('deletes the rows of released and of abandoned locks, and no others', async () => {
    const { backend, one, two } = await startTwo(preparePostgres);
    const rows = () => backend.database.query('SELECT FROM lock_leases');
    for (let id = 0; id < 20; id++) await one.jobs.skip(id);
    await backend.database.query(`INSERT INTO lock_leases VALUES ('abandoned', $1, now())`, [randomUUID()]);
    const held = await hold((work) => one.jobs.wait('held', work));
    expect(await two.jobs.skip('held')).toBeUndefined();
    await until(async () => (await rows()).length <= 1);
    expect(await backend.leasesMs()).toHaveLength(1);
    await held.finish();
  });
});
