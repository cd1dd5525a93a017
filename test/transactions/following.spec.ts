import { describe, expect, it } from '@jest/globals';
import { Scope } from '@nestjs/common';
import { LazyModuleLoader } from '@nestjs/core';
import {
  Advisor,
  AdvisorModule,
  afterCommit,
  currentSignal,
  currentTransaction,
  Auditable,
  AuditSink,
  Fallback,
  Loggable,
  outsideTransaction,
  Retryable,
  TimeLimited,
} from 'nestjs-advisor';
import { AsyncLocalStorage } from 'node:async_hooks';
import { boot, compile, deferred, events, fail, rejectionOf, sleep, thrownBy } from '../support/app.js';
import { follow, outcomesAfter, pass, times, useFakeTime } from '../support/fake-time.js';
import { never } from '../support/kinds.js';

const note = (text) => () => void events.push(text);
const noteEnd = (label) => currentTransaction()!.afterEnd((end) => events.push(`${label}:${end}`));

/** Its `commit` stands for the database's answer. */
class Database {
  commit: () => unknown = note('COMMIT');
  readonly connection = new AsyncLocalStorage<string>();

  async run(work) {
    const result = await this.connection.run('transaction', work);
    await this.commit();
    return result;
  }
  async join(work) {
    return this.connection.getStore() ? work() : this.run(work);
  }
  async savepoint(work) {
    return work();
  }
  runAtOnce(work) {
    const result = work();
    this.commit();
    return result;
  }
  async runTwice(work) {
    await work();
    return this.run(work);
  }
}

const itemsOf = (provider): any[] =>
  Object.entries({ run: 'new', join: 'join', savepoint: 'savepoint', runAtOnce: 'new', runTwice: 'new' }).map(
    ([method, nested]) => ({ provider, method, nested }),
  );

async function following(providers: any[] = [], transactions = itemsOf(Database)) {
  const app = await boot([Database, ...providers], { options: { transactions } });
  return { app, db: app.get(Database), logs: app.logs };
}

describe('afterCommit', () => {
  it('with no app starts its work at once, and gives nothing', () => {
    expect([afterCommit(note('sent')), currentTransaction(), events]).toEqual([
      undefined,
      undefined,
      ['sent'],
    ]);
  });

  it('in an app that has not set the option throws, until that app has closed', async () => {
    const app = await boot([]);
    expect(thrownBy(() => afterCommit(note('early'))).message).toContain('Set transactions: true');
    await app.close();
    afterCommit(note('late'));
    expect(events).toEqual(['late']);
  });

  it('with transactions: false starts at once, also inside a transaction', async () => {
    const { db } = await following([], false as any);
    await db.run(() => afterCommit(note('sent')));
    expect(events).toEqual(['sent', 'COMMIT']);
  });

  it('logs a failure, with or without a transaction, and goes on', async () => {
    const { db, logs } = await following();
    afterCommit(() => fail(new Error('first')));
    const result = await db.run(() => {
      afterCommit(() => Promise.reject(new Error('second')));
      afterCommit(note('sent'));
      return 'saved';
    });
    expect([result, events]).toEqual(['saved', ['COMMIT', 'sent']]);
    expect(logs.at('error')).toEqual([expect.stringContaining('first'), expect.stringContaining('second')]);
  });

  it('refuses work that was called already', () => {
    expect(thrownBy(() => afterCommit(Promise.resolve() as any)).message).toContain('takes a function');
  });
});

describe('the end of a transaction', () => {
  it("runs work in order, outside the transaction and the time limit, in the caller's context", async () => {
    const request = new AsyncLocalStorage();
    class Orders {
      @TimeLimited({ ms: 20_000 }) async place(work) {
        return work();
      }
    }
    const { app, db } = await following([Orders]);
    let seen;
    const work = async () => {
      afterCommit(() => sleep(5).then(note('slow')));
      await db.join(() => noteEnd('joined'));
      afterCommit(
        () => (seen = [request.getStore(), db.connection.getStore(), currentTransaction(), currentSignal()]),
      );
    };
    await request.run('north', () => app.get(Orders).place(() => db.run(work)));
    expect(events).toEqual(['COMMIT', 'slow', 'joined:committed']);
    expect(seen).toEqual(['north', undefined, undefined, undefined]);
  });

  it("drops a rolled-back savepoint's work and checks, also those of savepoints in it", async () => {
    const { db } = await following();
    const register = (label) => {
      afterCommit(note(label));
      noteEnd(label);
      currentTransaction()!.beforeCommit(note(`check ${label}`));
    };
    await db.run(async () => {
      await rejectionOf(db.savepoint(() => db.savepoint(() => register('lost')).then(() => fail())));
      await db.savepoint(() => register('kept'));
    });
    expect(events).toEqual(['check kept', 'COMMIT', 'lost:rolled-back', 'kept', 'kept:committed']);
  });

  it('a failed check rolls back, with its own error', async () => {
    const { db } = await following();
    const work = () => {
      noteEnd('checked');
      currentTransaction()!.beforeCommit(() => sleep().then(() => fail(db.connection.getStore())));
    };
    expect(await rejectionOf(db.run(() => db.join(work)))).toBe('transaction');
    expect(events).toEqual(['checked:rolled-back']);
  });

  it.each([
    ['rolled-back', { code: '23505' }],
    ['rolled-back', { driverError: { code: '40001' } }],
    ['rolled-back', { cause: { code: '40P01' } }],
    ['rolled-back', { original: { code: 'ER_LOCK_DEADLOCK', sqlState: '40001' } }],
    ['rolled-back', { code: 'P2034' }],
    ['rolled-back', { code: 'P2028', message: 'A commit cannot be executed on an expired transaction.' }],
    ['rolled-back', { errorLabels: ['TransientTransactionError'] }],
    ['unknown', { errorLabels: ['UnknownTransactionCommitResult'] }],
    ['unknown', { code: '40003' }],
    ['unknown', { code: '57P01' }],
    ['unknown', { code: 'EPIPE' }],
    ['unknown', undefined],
  ])('is %s if the commit fails with %j', async (end, error) => {
    const { db } = await following();
    db.commit = () => Promise.reject(error);
    expect(await rejectionOf(db.run(() => (afterCommit(note('sent')), noteEnd('end'))))).toBe(error);
    expect(events).toEqual([`end:${end}`]);
  });

  it('counts the earlier run of a repeated callback as rolled back', async () => {
    const { db } = await following();
    let run = 0;
    await db.runTwice(() => (afterCommit(note(`sent ${++run}`)), noteEnd(run)));
    expect(events).toEqual(['1:rolled-back', 'COMMIT', 'sent 2', '2:committed']);
  });

  it('is waited for five seconds at most, after which the remaining work starts', async () => {
    const { db, logs } = await following();
    useFakeTime();
    const hanging = deferred();
    const call = follow(
      db.run(() => (afterCommit(() => hanging.promise), afterCommit(note('next')), 'saved')),
    );
    await pass(4990);
    expect([call.outcome, events]).toEqual(['pending', ['COMMIT']]);
    await pass(20);
    expect([call.outcome, events]).toEqual(['saved', ['COMMIT', 'next']]);
    expect(logs.at('warn')).toEqual([expect.stringContaining('no longer waits')]);
    hanging.resolve();
    await pass(1);
  });

  describe('work that the boundary no longer waits for', () => {
    class Limited {
      @TimeLimited({ ms: 100 }) async run(work) {
        return work();
      }
    }
    const taking = (ms, name) => () => (events.push(`${name} starts`), sleep(ms).then(note(`${name} ends`)));

    it.each([
      ['five seconds', 5000, (_app, work) => work()],
      ['a time limit', 100, (app, work) => app.get(Limited).run(work)],
    ])('goes on in order after %s', async (_, waitMs, around) => {
      const { app, db } = await following([Limited]);
      useFakeTime();
      const names = ['a', 'b', 'c', 'd'];
      const call = follow(
        around(app, () => db.run(() => (names.forEach((name) => afterCommit(taking(3000, name))), 'saved'))),
      );
      await pass(waitMs + 1);
      expect(call.outcome).toBe('saved');
      await pass(12_000);
      expect(events).toEqual(['COMMIT', ...names.flatMap((name) => [`${name} starts`, `${name} ends`])]);
    });

    it('loses no audit record, though there are more than may be pending', async () => {
      class Import {
        @Auditable() async row() {}
      }
      let written = 0;
      const sink = { write: () => sleep(100).then(() => void written++) };
      const { app, db } = await following([Import, { provide: AuditSink, useValue: sink }]);
      useFakeTime();
      follow(db.run(() => Promise.all(times(10_200, () => app.get(Import).row()))));
      await pass(1_100_000);
      expect(written).toBe(10_200);
    }, 30_000);

    it('is held up for five seconds by each piece that hangs', async () => {
      const { db, logs } = await following();
      useFakeTime();
      const hanging = deferred();
      follow(db.run(() => [() => hanging.promise, () => hanging.promise, note('last')].forEach(afterCommit)));
      await pass(9990);
      expect(events).toEqual(['COMMIT']);
      await pass(20);
      expect([events, logs.at('warn').length]).toEqual([['COMMIT', 'last'], 1]);
      hanging.resolve();
      await pass(1);
    });

    it.each([
      ['waited for by a shutdown', 8],
      ['all started by a shutdown that has run out of time', 30],
    ])('is %s', async (_, count) => {
      const { app, db } = await following();
      useFakeTime();
      let started = 0;
      follow(db.run(() => times(count, () => afterCommit(() => (started++, sleep(1000))))));
      await pass(5001);
      const closed = follow(app.close().then(() => started));
      await pass(5000);
      expect(closed.outcome).toBe(count);
    });
  });

  it('is waited for by a shutdown, which gives up within five seconds', async () => {
    const { app, db, logs } = await following();
    useFakeTime();
    follow(db.run(() => (afterCommit(() => sleep(100).then(note('sent'))), afterCommit(never))));
    await pass(1);
    const closing = follow(app.close());
    await pass(4000);
    expect([closing.outcome, events]).toEqual(['pending', ['COMMIT', 'sent']]);
    await pass(1000);
    expect(closing.outcome).toBeUndefined();
    expect(logs.at('error')).toEqual([
      expect.stringContaining('stopped waiting for work after a transaction'),
    ]);
  });

  it.each([
    ['runs after a commit', () => {}, ['COMMIT', 'sent', 'late:committed'], []],
    ['is dropped after a rollback', fail, ['late:rolled-back'], [expect.stringContaining('was dropped')]],
  ])('work that outlives it is in none, and its afterCommit %s', async (_, end, expected, warnings) => {
    const { db, logs } = await following();
    const ended = deferred();
    let late;
    const work = () => {
      const transaction = currentTransaction()!;
      late = ended.promise.then(() => {
        afterCommit(note('sent'));
        transaction.afterEnd((how) => events.push(`late:${how}`));
        return [currentTransaction(), thrownBy(() => transaction.beforeCommit(note('check'))).message];
      });
      end();
    };
    await db.run(work).then(ended.resolve, ended.resolve);
    expect(await late).toEqual([undefined, expect.stringContaining('too late')]);
    expect([events, logs.at('warn')]).toEqual([expected, warnings]);
  });

  it('keeps a synchronous boundary synchronous', async () => {
    const { db } = await following();
    expect(db.runAtOnce(() => (afterCommit(note('sent')), 7))).toBe(7);
    const error = thrownBy(() =>
      db.runAtOnce(() => (noteEnd('end'), currentTransaction()!.beforeCommit(async () => {}))),
    );
    expect(error.message).toContain('Database#runAtOnce is synchronous');
    expect(events).toEqual(['COMMIT', 'sent', 'end:rolled-back']);
  });

  it('a job that begins its next transaction from the last one is inside only its own', async () => {
    const { db } = await following();
    useFakeTime();
    const run = (left) =>
      db.join(() => (left > 0 && db.connection.exit(() => setTimeout(run, 1, left - 1)), noteEnd(left)));
    await outcomesAfter(10, run(1));
    expect(events).toEqual(['COMMIT', '1:committed', 'COMMIT', '0:committed']);
  });
});

it('a shutdown waits for an open transaction that has work queued', async () => {
  const { app, db } = await following();
  void db.run(() => (afterCommit(note('sent')), sleep(20)));
  await app.close();
  expect(events).toEqual(['COMMIT', 'sent']);
});

describe('an advised method', () => {
  class Orders {
    @Retryable() async place() {
      afterCommit(note('sent'));
      fail();
    }
    @Fallback({ use: () => 'none' }) async hint() {
      return fail({ code: '42703', severity: 'ERROR' });
    }
    @Auditable() async audited(work) {
      return work();
    }
  }

  it('is not retried in a transaction once it has queued work there', async () => {
    const { app, db } = await following([Orders]);
    await db.run(() => rejectionOf(app.get(Orders).place()));
    expect(events).toEqual(['COMMIT', 'sent']);
  });

  it("has the commit checked if its Fallback has hidden a database's error", async () => {
    class Postgres {
      async run(work) {
        return work({ processID: 1, query: () => Promise.reject({ code: '25P02' }) });
      }
    }
    const { app } = await following(
      [Orders, Postgres],
      [{ provider: Postgres, method: 'run', nested: 'new' }],
    );
    const error = await rejectionOf(app.get(Postgres).run(() => app.get(Orders).hint()));
    expect(error.message).toContain('The transaction was rolled back');
  });

  it.each<[string, (db) => unknown]>([
    ['its work after the commit', (db) => db.run(() => afterCommit(() => db.run(() => fail())))],
    ['a later one of its own', (db) => db.run(() => {}).then(() => rejectionOf(db.run(() => fail())))],
  ])('is audited as committed, although a transaction of %s rolls back', async (_, work) => {
    const records: any[] = [];
    const { app, db } = await following([
      Orders,
      { provide: AuditSink, useValue: { write: (one) => records.push(one) } },
    ]);
    await app.get(Orders).audited(() => work(db));
    expect(records).toMatchObject([{ outcome: 'success', transaction: 'committed' }]);
  });
});

it('outsideTransaction hides the transaction, and a boundary inside counts as the commit', async () => {
  const { db, logs } = await following();
  const body = async () => {
    afterCommit(note(`at once, in ${currentTransaction()}`));
    await db.join(() => afterCommit(note('sent')));
    fail();
  };
  await rejectionOf(db.run(() => outsideTransaction(body)));
  expect([events, logs.at('warn')]).toEqual([['at once, in undefined', 'sent'], []]);
});

describe('a listed method', () => {
  const commitsInOrder = async (db) => {
    await db.run(() => afterCommit(note('sent')));
    expect(events.splice(0)).toEqual(['COMMIT', 'sent']);
  };

  it('is followed before init, and with options from a factory', async () => {
    const useFactory = () => sleep(1).then(() => ({ transactions: itemsOf(Database) }));
    const module = await compile([Database], {
      options: null,
      imports: [AdvisorModule.forRootAsync({ useFactory })],
    });
    await commitsInOrder(module.get(Database));
  });

  it('is followed behind an alias, on a request-scoped provider and in a lazy module that uses it', async () => {
    const providers = [
      { provide: 'alias', useExisting: Database },
      { provide: 'scoped', useClass: Database, scope: Scope.REQUEST },
    ];
    const { app, db } = await following(providers, [...itemsOf('alias'), ...itemsOf('scoped')]);
    await app.get(LazyModuleLoader).load(() => ({ module: class Lazy {} }));
    for (const one of [db, await app.resolve('scoped'), await app.resolve('scoped')])
      await commitsInOrder(one);
  });

  it('keeps its advice, and runs callbacks that are added later', async () => {
    class Logged extends Database {
      @Loggable() override run(work) {
        return super.run(work);
      }
    }
    const { app, logs } = await following([Logged], itemsOf(Logged));
    let calls = 0;
    app.get(Advisor).before(Logged, 'run', () => calls++);
    await commitsInOrder(app.get(Logged));
    expect([calls, logs.matching(/Called: Logged#run/).length]).toEqual([1, 1]);
  });

  it('that two apps share is followed after one has closed, and after both until another app starts', async () => {
    const db = new Database();
    const start = () => boot([{ provide: 'db', useValue: db }], { options: { transactions: itemsOf('db') } });
    const [older, newer] = [await start(), await start()];
    await commitsInOrder(db);
    await newer.close();
    await commitsInOrder(db);
    await older.close();
    await commitsInOrder(db);
    await boot([]);
    expect(await db.run(currentTransaction)).toBeUndefined();
  });

  it('warns once of a call with no function', async () => {
    const { db, logs } = await following();
    for (const _call of [1, 2]) await rejectionOf(db.run(undefined));
    expect(logs.at('warn')).toEqual([expect.stringContaining('Database#run was called without a function')]);
  });

  it.each([
    [{ provider: 'db', method: 'run', nested: 'new' }, 'db#run, but the app has no such provider'],
    [
      { provider: Database, method: 'rnu', nested: 'new' },
      /Database#rnu, but that provider has no such method.*run/,
    ],
    [
      { provider: Database, method: 'join' },
      `at index 1: "nested" must be one of 'join', 'savepoint', 'new'`,
    ],
    [{ provider: undefined, method: 'run', nested: 'new' }, '"provider" must be a provider token'],
    [{ provider: Database, method: 'savepoint', nested: 'new' }, 'list Database#savepoint twice'],
    [{ provider: 'frozen', method: 'run', nested: 'new' }, 'that object is frozen'],
  ])('fails the bootstrap as %j', async (item, message) => {
    const frozen = { provide: 'frozen', useValue: Object.freeze(new Database()) };
    const good = { provider: Database, method: 'savepoint', nested: 'savepoint' };
    expect((await rejectionOf(following([frozen], [good, item]))).message).toMatch(message);
  });
});

it('transactions: true warns if there is nothing to follow, and passes over a provider that throws when read', async () => {
  const proxy = new Proxy({}, { has: () => fail(), get: () => undefined });
  const { logs } = await following([{ provide: 'request', useFactory: () => proxy }], true as any);
  expect(logs.at('warn')).toEqual([expect.stringContaining('no provider is a TransactionHost')]);
});

it('warns if only a lazy module sets the option', async () => {
  const app = await boot([]);
  await app
    .get(LazyModuleLoader)
    .load(() => ({ module: class Lazy {}, imports: [AdvisorModule.forRoot({ transactions: true })] }));
  expect(app.logs.at('warn')).toEqual([expect.stringContaining('option of a lazy module is ignored')]);
});
