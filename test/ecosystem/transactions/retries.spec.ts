import { describe, expect, it } from '@jest/globals';
import { Propagation, Transactional, TransactionHost } from '@nestjs-cls/transactional';
import { Injectable } from '@nestjs/common';
import { currentSignal, currentTransaction, Exclusive, Retryable, TimeLimited } from 'nestjs-advisor';
import { once } from 'node:events';
import { inspect } from 'node:util';
import { defer, lastValueFrom, Observable } from 'rxjs';
import { bootWith, failureOf } from '../support/app';
import {
  clsWithPrisma,
  clsWithTypeOrm,
  createDatabase,
  Note,
  openPrisma,
  openTypeOrm,
} from '../support/postgres';

const ACCOUNTS =
  "INSERT INTO accounts VALUES (1, 100), (2, 100); INSERT INTO notes (text, tag) VALUES ('taken', 'taken')";
const textOf = (error) => inspect(error, { depth: 6 });

function gate() {
  let open!: (value?: unknown) => void;
  return { opened: new Promise((resolve) => (open = resolve)), open };
}

describe.each([
  {
    name: 'TypeORM',
    importsFor: async (database) => clsWithTypeOrm(await openTypeOrm(database)),
    insert: (tx, note) => tx.insert(Note, note),
    execute: (tx, sql) => tx.query(sql),
  },
  {
    name: 'Prisma',
    importsFor: async (database) => clsWithPrisma(openPrisma(database)),
    insert: (tx, data) => tx.note.create({ data }),
    execute: (tx, sql) => tx.$executeRawUnsafe(sql),
  },
])('retries and time limits with $name on PostgreSQL', ({ importsFor, insert, execute }) => {
  @Injectable()
  class Bank {
    runs = 0;

    constructor(readonly host: TransactionHost) {}

    add = (note) => insert(this.host.tx, note);
    debit = (id = 1) => execute(this.host.tx, `UPDATE accounts SET balance = balance - 10 WHERE id = ${id}`);

    @Retryable({ delayMs: 1 })
    @Exclusive({ waitMs: 20_000 })
    @TimeLimited({ ms: 1000 })
    @Transactional()
    async limited(work) {
      return work(++this.runs);
    }

    @Retryable({ delayMs: 1 })
    @Exclusive()
    @TimeLimited({ ms: 1000 })
    observed(work): Observable<unknown> {
      return defer(() => work(++this.runs));
    }

    @Retryable({ delayMs: 1 })
    @Transactional()
    async outer(work) {
      return work();
    }

    @Retryable({ delayMs: 1, when: () => true })
    async plain(work) {
      return work(++this.runs);
    }

    @Retryable({ delayMs: 1, when: () => true })
    @Transactional()
    async joined(work) {
      return work(++this.runs);
    }

    @Retryable({ delayMs: 1 })
    @Transactional(Propagation.Nested)
    async nested(work) {
      return work(++this.runs);
    }
  }

  async function setUp(transactions = true) {
    const database = await createDatabase(ACCOUNTS);
    const imports = await importsFor(database);
    const { it: bank, logs } = await bootWith(Bank, [], { imports, options: { transactions } });
    return { database, bank, logs };
  }

  it("rolls back a debit that an Observable's first attempt begins after its timeout", async () => {
    const { database, bank } = await setUp();
    const retried = gate();
    const debit = () => bank.host.withTransaction(async () => bank.debit());
    let late;
    await lastValueFrom(bank.observed((run) => (run === 1 ? (late = retried.opened.then(debit)) : debit())));
    retried.open();
    await expect(late).rejects.toMatchObject({ name: 'CallTimeoutError' });
    expect(await database.balance()).toBe(90);
  });

  it.each([
    [true, 90],
    [false, 80],
  ])(
    'with transactions: %s, a debit whose first attempt is slow leaves %d',
    async (transactions, balance) => {
      const { database, bank } = await setUp(transactions);
      await bank.limited(async (run) => {
        await bank.debit();
        if (run === 1) await once(currentSignal()!, 'abort');
      });
      expect(await database.balance()).toBe(balance);
    },
  );

  it('reports a commit that outlasts the limit as a success', async () => {
    const { database, bank } = await setUp();
    await database.query(`
      CREATE FUNCTION linger() RETURNS trigger AS 'BEGIN PERFORM pg_sleep(1.2); RETURN NULL; END' LANGUAGE plpgsql;
      CREATE CONSTRAINT TRIGGER linger AFTER UPDATE ON accounts INITIALLY DEFERRED FOR EACH ROW EXECUTE FUNCTION linger()`);
    await bank.limited(() => bank.debit());
    expect(await database.balance()).toBe(90);
  });

  it.each(['plain', 'joined'])(
    'gives a duplicate key in a %s call to the caller unchanged',
    async (method) => {
      const { bank } = await setUp();
      const error = await failureOf(() =>
        bank.host.withTransaction(() => bank[method](() => bank.add({ text: 'taken' }))),
      );
      expect(textOf(error)).toContain('23505');
      expect(bank.runs).toBe(1);
    },
  );

  it('gives the duplicate key in an app that follows no transactions', async () => {
    const { bank } = await setUp(false);
    const error = await failureOf(() =>
      bank.host.withTransaction(() => bank.plain(() => bank.add({ text: 'taken' }))),
    );
    expect(textOf(error)).toContain('23505');
    expect(bank.runs).toBe(2);
  });

  it.each(['plain', 'joined', 'nested'])(
    'leaves a deadlock in a %s call to the outer retry',
    async (method) => {
      const { database, bank } = await setUp();
      const gates = [gate(), gate()];
      const errors: string[] = [];
      const transfer = (own, other) =>
        bank.outer(async () => {
          await bank.debit(own + 1);
          gates[own].open();
          await gates[other].opened;
          await bank[method](() => bank.debit(other + 1)).catch((error) => {
            errors.push(textOf(error));
            throw error;
          });
        });

      await Promise.all([transfer(0, 1), transfer(1, 0)]);

      expect(errors[0]).toContain('40P01');
      expect(bank.runs).toBe(2 + errors.length);
      expect([await database.balance(1), await database.balance(2)]).toEqual([80, 80]);
    },
  );

  it('repeats a savepoint that met a duplicate key', async () => {
    const { database, bank } = await setUp();
    await bank.outer(() => bank.nested((run) => bank.add({ text: run === 1 ? 'taken' : 'free' })));
    expect((await database.notes()).sort()).toEqual(['free', 'taken']);
  });

  it('repeats a commit that the database has refused', async () => {
    const { database, bank } = await setUp();
    await bank.joined(async (run) => {
      await bank.debit();
      await bank.add({ text: 'new', tag: run === 1 ? 'taken' : 'free' });
    });
    expect([bank.runs, await database.balance()]).toEqual([2, 90]);
  });

  it('does not repeat an attempt that fails after its commit', async () => {
    const { database, bank, logs } = await setUp();
    const debitAndFail = async () => {
      await bank.host.withTransaction(() => bank.debit());
      throw new Error('The mail server is down');
    };
    expect((await failureOf(() => bank.plain(debitAndFail))).message).toBe('The mail server is down');
    expect(await database.balance()).toBe(90);
    expect(logs.matching(/did not repeat Bank#plain/)).toHaveLength(1);
  });

  it('does not repeat a commit that has lost its connection', async () => {
    const { database, bank } = await setUp();
    await database.killAtCommitOf('fatal');
    const ends: string[] = [];
    const add = () => {
      currentTransaction()!.afterEnd((end) => ends.push(end));
      return bank.add({ text: 'fatal' });
    };
    await failureOf(() => bank.joined(add));
    expect([bank.runs, ends]).toEqual([1, ['unknown']]);
  });
});

it("repeats an attempt after TypeORM's save, which does not count as a commit", async () => {
  const database = await createDatabase();
  const dataSource = await openTypeOrm(database);
  @Injectable()
  class Notes {
    runs = 0;

    @Retryable({ delayMs: 1 })
    async add() {
      await dataSource.manager.save(Note, { text: `run ${++this.runs}` });
      if (this.runs === 1) throw new Error('boom');
    }
  }
  const { it: notes } = await bootWith(Notes, [], {
    imports: clsWithTypeOrm(dataSource),
    options: { transactions: true },
  });
  await notes.add();
  expect(await database.notes()).toEqual(['run 1', 'run 2']);
});
