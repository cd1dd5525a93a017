import { describe, expect, it } from '@jest/globals';
import { Propagation, Transactional, TransactionHost } from '@nestjs-cls/transactional';
import { Injectable } from '@nestjs/common';
import * as fc from 'fast-check';
import { Auditable, AuditSink } from 'nestjs-advisor';
import { DataSource } from 'typeorm';
import { bootWith, failureOf } from '../support/app';
import {
  clsWithPrisma,
  clsWithTypeOrm,
  createDatabase,
  Note,
  openPrisma,
  openTypeOrm,
  PrismaClient,
} from '../support/postgres';

const TRAIL = 'CREATE TABLE trail (id serial, record jsonb NOT NULL)';
const INSERT = 'INSERT INTO trail (record) VALUES ($1::text::jsonb)';

const trailOf = async (database) =>
  (await database.query('SELECT record FROM trail ORDER BY id')).map(({ record }) => record);
const endsOf = async (database) =>
  (await trailOf(database)).map(({ outcome, transaction }) => `${outcome} ${transaction ?? '-'}`);
const refuse = () => Promise.reject(new Error('refused'));

describe.each([
  {
    name: 'TypeORM',
    importsFor: async (database) => clsWithTypeOrm(await openTypeOrm(database, { poolSize: 10 })),
    pool: DataSource,
    insert: (tx, note) => tx.insert(Note, note),
    store: (client, record) => client.query(INSERT, [JSON.stringify(record)]),
  },
  {
    name: 'Prisma',
    importsFor: async (database) => clsWithPrisma(openPrisma(database, { poolSize: 10 })),
    pool: PrismaClient,
    insert: (tx, data) => tx.note.create({ data }),
    store: (client, record) => client.$executeRawUnsafe(INSERT, JSON.stringify(record)),
  },
])('Auditable with $name', ({ importsFor, pool, insert, store }) => {
  @Injectable()
  class Notes {
    constructor(private readonly host: TransactionHost) {}

    @Transactional()
    async inTransaction(work) {
      return work();
    }

    @Auditable()
    add(text) {
      return insert(this.host.tx, { text });
    }

    @Auditable()
    @Transactional()
    async addInOwn(text) {
      await insert(this.host.tx, { text });
    }

    @Auditable()
    @Transactional(Propagation.RequiresNew)
    async addInNew(text) {
      await insert(this.host.tx, { text });
    }

    @Auditable()
    @Transactional(Propagation.Nested)
    async addInSavepoint(text) {
      await insert(this.host.tx, { text });
    }

    @Transactional()
    @Auditable({ atomic: true })
    async addAtomically(text) {
      await insert(this.host.tx, { text });
    }
  }

  /** The sink takes a connection from the app's pool, or uses that of the transaction in force. */
  async function open(sinkOn: 'pool' | 'transaction' = 'pool') {
    const database = await createDatabase(TRAIL);
    const sink = {
      provide: AuditSink,
      inject: [pool, TransactionHost],
      useFactory: (client, host) => ({
        write: (record) => store(sinkOn === 'pool' ? client : host.tx, record),
      }),
    };
    const booted = await bootWith(Notes, [sink], {
      imports: await importsFor(database),
      options: { transactions: true },
    });
    return { ...booted, database, notes: booted.it };
  }

  it.each(['pool', 'transaction'] as const)(
    "shows the caller's rollback, with a sink on the %s",
    async (sinkOn) => {
      const { notes, database, errors } = await open(sinkOn);
      await failureOf(() => notes.inTransaction(() => notes.add('undone').then(refuse)));
      await notes.inTransaction(() => notes.add('kept'));

      expect(await database.notes()).toEqual(['kept']);
      expect(await endsOf(database)).toEqual(['success rolled-back', 'success committed']);
      expect(errors).toEqual([]);
    },
  );

  it('gives ten commits and ten records, when ten callers hold the whole pool', async () => {
    const { notes, database, errors } = await open();
    let arrived = 0;
    let letGo;
    const allInside = new Promise((resolve) => (letGo = resolve));
    const call = (_, index) =>
      notes.inTransaction(async () => {
        if (++arrived === 10) letGo();
        await allInside;
        await notes.add(`note ${index}`);
      });
    await Promise.all(Array.from({ length: 10 }, call));

    expect(await database.notes()).toHaveLength(10);
    expect(await endsOf(database)).toEqual(Array(10).fill('success committed'));
    expect(errors).toEqual([]);
  });

  it("follows the method's own transaction, savepoint or new one", async () => {
    const { notes, database } = await open();
    await notes.addInOwn('own');
    await notes.inTransaction(() => failureOf(() => notes.addInSavepoint('own')));
    await failureOf(() => notes.inTransaction(() => notes.addInOwn('joined').then(refuse)));
    await failureOf(() => notes.inTransaction(() => notes.addInNew('new').then(refuse)));

    expect(await database.notes()).toEqual(['own', 'new']);
    expect(await endsOf(database)).toEqual([
      'success committed',
      'failure rolled-back',
      'success rolled-back',
      'success committed',
    ]);
  });

  it('shows the rollback that an SQL error causes, though the caller has swallowed it', async () => {
    const { notes, database } = await open();
    await failureOf(() =>
      notes.inTransaction(async () => {
        await notes.add('twice');
        await failureOf(() => notes.add('twice'));
      }),
    );
    expect(await database.notes()).toEqual([]);
    expect(await endsOf(database)).toEqual(['success rolled-back', 'failure rolled-back']);
  });

  it('commits an atomic record with the change, or neither', async () => {
    const { notes, database } = await open('transaction');
    await notes.addAtomically('kept');
    await failureOf(() => notes.inTransaction(() => notes.addAtomically('undone').then(refuse)));
    await failureOf(() => notes.addAtomically('kept'));
    expect(await endsOf(database)).toEqual(['success -', 'failure rolled-back']);

    await database.query('DROP TABLE trail');
    expect((await failureOf(() => notes.addAtomically('unrecorded'))).name).toBe('CallbackError');
    expect(await database.notes()).toEqual(['kept']);
  });
});

it("says 'unknown' if the connection is lost during the commit", async () => {
  const database = await createDatabase();
  await database.killAtCommitOf('fatal');
  const dataSource = await openTypeOrm(database);
  class Notes {
    @Auditable()
    async add() {
      await dataSource.transaction((manager) => manager.insert(Note, { text: 'fatal' }));
    }
  }
  const { it: notes, records } = await bootWith(Notes, [], {
    imports: clsWithTypeOrm(dataSource),
    options: { transactions: true },
  });
  await failureOf(() => notes.add());
  expect(records).toMatchObject([{ outcome: 'failure', transaction: 'unknown' }]);
});

it("does not take the transaction of TypeORM's save for the method's own", async () => {
  const dataSource = await openTypeOrm(await createDatabase());
  class Notes {
    @Auditable()
    async add() {
      await dataSource.manager.save(Note, { text: 'saved' });
    }
  }
  const { it: notes, records } = await bootWith(Notes, [], {
    imports: clsWithTypeOrm(dataSource),
    options: { transactions: true },
  });
  await notes.add();
  expect(records.map(({ outcome, transaction }) => [outcome, transaction])).toEqual([['success', undefined]]);
});

it("does not fail a call for its record once TypeORM's save has committed", async () => {
  const database = await createDatabase();
  const dataSource = await openTypeOrm(database);
  class Notes {
    @Auditable()
    async add() {
      return (await dataSource.manager.save(Note, { text: 'saved' })).text;
    }
  }
  const { it: notes, errors } = await bootWith(Notes, [{ provide: AuditSink, useValue: { write: refuse } }], {
    imports: clsWithTypeOrm(dataSource),
    options: { transactions: true },
  });
  expect([await notes.add(), await database.notes()]).toEqual(['saved', ['saved']]);
  expect(errors).toMatchObject([{ cause: { message: 'refused' } }]);
});

describe('a jsonb column', () => {
  const ODD = 'a\0\ud83d';
  const unit = fc.constantFrom('\0', '\ud83d', '\ude00', '😀', '\ufffd', '\\u0000', '"', 'a', ' (2)');
  const short = fc.string({ unit, maxLength: 4 });
  /** Each length at which some text is cut falls inside a surrogate pair. */
  const cut = fc.constantFrom(100, 300, 1000, 10_000).map((length) => `${'é'.repeat(length - 1)}😀😀`);
  const text = fc.oneof({ arbitrary: short, weight: 5 }, { arbitrary: cut, weight: 1 });
  const named = (name) => ({ [name]: class {} })[name];
  const nested = (value, depth) => (depth === 0 ? value : [nested(value, depth - 1)]);
  const value = fc.oneof(
    fc.anything({
      key: text,
      values: [text, fc.double(), fc.bigInt()],
      maxDepth: 2,
      withMap: true,
      withSet: true,
    }),
    text.map((description) => Symbol(description)),
    text.map(named),
    fc
      .tuple(text, fc.integer({ min: 8, max: 11 }))
      .map(([name, depth]) => nested(new (named(name))(), depth)),
  );
  const error = fc
    .tuple(text, text, text, value)
    .map(([message, name, code, cause]) => Object.assign(new Error(message, { cause }), { name, code }));

  async function open() {
    class Forms {
      @Auditable({ action: ODD, actor: ({ args }) => args[1], details: ({ args }) => args[2] })
      async [ODD](...args) {
        if (args.length > 3) throw args[3];
      }
    }
    Object.defineProperty(Forms, 'name', { value: ODD });
    const database = await createDatabase();
    const { it: forms, records } = await bootWith(Forms);
    return async (...args) => {
      await forms[ODD](...args).catch(() => {});
      const record = records.pop();
      const [{ stored }] = await database.query('SELECT $1::jsonb AS stored', [JSON.stringify(record)]);
      expect(stored).toEqual(record);
      return stored;
    };
  }

  it('takes every record, and gives it back unchanged', async () => {
    const store = await open();
    const property = fc.asyncProperty(value, value, value, fc.oneof(error, value), async (...args) => {
      await store(...args);
    });
    await fc.assert(property, { seed: 30, numRuns: 200 });
  });

  it('keeps the value of every key', async () => {
    const store = await open();
    const property = fc.asyncProperty(fc.uniqueArray(text, { minLength: 2, maxLength: 20 }), async (keys) => {
      const { args } = await store(Object.fromEntries(keys.map((key, index) => [key, index])));
      expect(new Set(Object.values(args[0]))).toEqual(new Set(keys.keys()));
    });
    await fc.assert(property, { seed: 30, numRuns: 100 });
  });
});
