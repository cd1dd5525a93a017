import { describe, expect, it } from '@jest/globals';
import { Injectable } from '@nestjs/common';
import { Advisor, afterCommit, Exclusive, LockStore, TimeLimited } from 'nestjs-advisor';
import type { CallTree } from 'nestjs-advisor/inspector';
import { CircuitBreaker, ConcurrencyLimit, ResilienceAdviceModule } from 'nestjs-advisor/resilience';
import { deferred, fail, rejectionOf, sleep } from '../support/app.js';
import { bootInspected, callsIn } from './support.js';

/** A tree's events in short, as `type:outcome`. */
const eventsIn = (tree: CallTree) =>
  callsIn(tree).flatMap(({ events }) =>
    events.map(({ type, outcome }) => (outcome ? `${type}:${outcome as string}` : type)),
  );

describe('a wait', () => {
  @Injectable()
  class Jobs {
    @Exclusive({ name: 'jobs', key: ({ args }) => args[0] })
    async locked(_key: string, work?: Promise<unknown>) {
      await work;
    }
    @Exclusive({ name: 'jobs', key: ({ args }) => args[0], waitMs: 30 })
    async impatient(_key: string) {}
    @TimeLimited({ ms: 30 })
    @Exclusive({ name: 'jobs', key: ({ args }) => args[0] })
    async timeLimited(_key: string) {}
    @ConcurrencyLimit({ name: 'exports', limit: 1 })
    async limited(work?: Promise<unknown>) {
      await work;
    }
    @CircuitBreaker({ failures: 1, halfOpenAfterMs: 200 })
    async guarded(work: () => unknown) {
      await work();
    }
  }

  async function bootJobs(providers: any[] = []) {
    const booted = await bootInspected([Jobs, ...providers], { imports: [ResilienceAdviceModule.forRoot()] });
    const record = (work: () => unknown) => booted.record(work, {}, { classes: [Jobs] });
    return { app: booted.app, record, jobs: booted.app.get(Jobs), holder: deferred() };
  }

  it.each([
    ['impatient', ['lock-wait:given-up', 'lock-rejected']],
    ['timeLimited', ['lock-wait:given-up', 'timeout']],
  ])(
    'for a lock that was cut short is recorded with its time, and without its key: %s',
    async (method, events) => {
      const { jobs, record, holder } = await bootJobs();
      void jobs.locked('card-4711', holder.promise);
      const [tree] = await record(() => rejectionOf(jobs[method]('card-4711')).then(() => sleep()));
      expect(eventsIn(tree)).toEqual(events);
      expect(tree.events[0].name).toBe('jobs');
      expect(tree.events[0].durationMs).toBeGreaterThan(10);
      expect(JSON.stringify(tree)).not.toContain('4711');
      holder.resolve();
    },
  );

  it.each<[string, (jobs: Jobs, work?: Promise<unknown>) => Promise<void>]>([
    ['lock', (jobs, work) => jobs.locked('a', work)],
    ['limit', (jobs, work) => jobs.limited(work)],
  ])('for a %s is recorded if it has not ended, and told only once if it has', async (kind, call) => {
    const { jobs, record, holder } = await bootJobs();
    void call(jobs, holder.promise);
    const [waiting] = await record(() => Promise.race([call(jobs), sleep(30)]));
    expect(eventsIn(waiting)).toEqual([`${kind}-wait:unfinished`]);
    expect(waiting.events[0].durationMs).toBeGreaterThan(10);

    const [served] = await record(() => Promise.all([call(jobs), sleep(10).then(holder.resolve)]));
    expect(eventsIn(served)).toEqual([`${kind}-waited`]);
  });

  it('for a slow lock store is recorded, though the lock was free', async () => {
    const store = { tryAcquire: () => sleep(30).then(() => () => {}) };
    const { jobs, record } = await bootJobs([{ provide: LockStore, useValue: store }]);
    const [tree] = await record(() => jobs.locked('a'));
    expect(eventsIn(tree)).toEqual(['lock-wait:granted']);
    expect(tree.events[0].durationMs).toBeGreaterThan(10);
  });

  it("for a circuit's trial is recorded", async () => {
    const { jobs, record, holder } = await bootJobs();
    await rejectionOf(jobs.guarded(fail));
    await sleep(210);
    const [, tree] = await record(() => {
      const calls = [jobs.guarded(() => holder.promise), jobs.guarded(() => {})];
      holder.resolve();
      return Promise.all(calls);
    });
    expect(eventsIn(tree)).toEqual(['trial-wait:ended']);
  });
});

describe('a transaction', () => {
  class Database {
    connect: () => unknown = () => {};
    commit: () => unknown = () => {};
    async run(work) {
      await this.connect();
      await work();
      await this.commit();
    }
    async runTwice(work) {
      await work();
      await work();
    }
    async delegate(work) {
      await this.run(work);
    }
    async join(work) {
      await work();
    }
    async savepoint(work) {
      await work();
    }
  }

  @Injectable()
  class Orders {
    async place(work: () => unknown) {
      await work();
    }
    async mail() {
      await sleep(30);
    }
  }

  async function bootOrders() {
    const transactions: any[] = Object.entries({
      run: 'new',
      runTwice: 'new',
      delegate: 'new',
      join: 'join',
      savepoint: 'savepoint',
    }).map(([method, nested]) => ({ provider: Database, method, nested }));
    const { app, record } = await bootInspected([Orders, Database], { options: { transactions } });
    const orders = app.get(Orders);
    const treeOf = async (work: () => unknown) =>
      (await record(() => Promise.allSettled([orders.place(work)]), {}, { classes: [Orders] }))[0];
    return { app, orders, record, treeOf, db: app.get(Database) };
  }

  it('is recorded from the wait for its connection to its commit, and then the work after it', async () => {
    const { app, orders, treeOf, db } = await bootOrders();
    const heard: unknown[] = [];
    app.get(Advisor).onEvent((event) => heard.push(event));
    db.connect = () => sleep(30);
    const tree = await treeOf(() => db.run(() => afterCommit(() => orders.mail())));
    expect(eventsIn(tree)).toEqual(['transaction:committed', 'after-transaction:ended']);
    const [transaction, after] = tree.events as any[];
    const [mail] = tree.children;
    expect(transaction.name).toBe('Database#run');
    expect(transaction.durationMs).toBeGreaterThan(20);
    expect(after.atMs).toBeGreaterThanOrEqual(transaction.atMs + transaction.durationMs - 0.01);
    expect(after.durationMs).toBeGreaterThanOrEqual(mail.durationMs);
    expect(heard).toEqual([]);
  });

  it.each<[string, (db: Database) => unknown, string[]]>([
    ['a failed callback', (db) => db.run(fail), ['transaction:rolled-back']],
    [
      'a commit with no answer',
      (db) => Object.assign(db, { commit: fail }).run(() => {}),
      ['transaction:unknown'],
    ],
    ['no connection', (db) => Object.assign(db, { connect: fail }).run(() => {}), ['transaction:not-begun']],
    ['a boundary that calls another', (db) => db.delegate(() => {}), ['transaction:committed']],
    ['a call that joins', (db) => db.run(() => db.join(() => {})), ['transaction:committed']],
    [
      'a driver that tries again',
      (db) => db.runTwice(() => {}),
      ['transaction:rolled-back', 'transaction:committed'],
    ],
    [
      'savepoints',
      (db) => db.run(() => db.savepoint(() => {}).then(() => rejectionOf(db.savepoint(fail)))),
      ['transaction:committed', 'savepoint:released', 'savepoint:rolled-back'],
    ],
    [
      'a call that does not wait for it',
      (db) => void db.run(() => new Promise(() => {})),
      ['transaction:unfinished'],
    ],
  ])('says how it ended, with %s', async (_case, work, events) => {
    const { treeOf, db } = await bootOrders();
    expect(eventsIn(await treeOf(() => work(db)))).toEqual(events);
  });

  it('is in each watch that records its call, and in no tree of another call', async () => {
    const { orders, record, treeOf, db } = await bootOrders();
    const work = async () => {
      const tree = treeOf(() => db.run(() => sleep(10)));
      await Promise.all([db.run(() => {}), orders.mail()]);
      expect(eventsIn(await tree)).toEqual(['transaction:committed']);
    };
    expect((await record(work, {}, { classes: [Orders] })).map(eventsIn).sort()).toEqual([
      [],
      ['transaction:committed'],
    ]);
  });

  it("counts against a call's hundred events, unless it only joins", async () => {
    const { treeOf, db } = await bootOrders();
    const repeat = async (work: () => unknown) => {
      for (let count = 0; count < 150; count++) await work();
    };
    const { events } = await treeOf(() => repeat(() => db.run(() => {})));
    expect([events.length, events.at(-1)]).toMatchObject([101, { type: 'cut', events: 50 }]);
    const joined = await treeOf(() => db.run(() => repeat(() => db.join(() => {}))));
    expect(eventsIn(joined)).toEqual(['transaction:committed']);
  });
});
