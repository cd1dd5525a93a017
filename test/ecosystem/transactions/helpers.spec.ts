// The SQL helpers of docs/recipes/transaction-helpers.md, as the page has them.
import { beforeEach, describe, expect, it, jest } from '@jest/globals';
import { EntitySchema, MikroORM } from '@mikro-orm/postgresql';
import { drizzle } from 'drizzle-orm/node-postgres';
import { pgTable, text } from 'drizzle-orm/pg-core';
import { knex } from 'knex';
import { Kysely, PostgresDialect } from 'kysely';
import { afterCommit, currentTransaction, outsideTransaction } from 'nestjs-advisor';
import { Pool } from 'pg';
import { DataTypes, Sequelize } from 'sequelize';
import { DataSource } from 'typeorm';
import { afterTest, boot, failureOf } from '../support/app';
import { createDatabase, Note, openPool, openTypeOrm } from '../support/postgres';
import { loadHelpers, sqlStateOf, watchEnds } from '../support/transaction-helpers';

const helpers = loadHelpers();

const drizzleNotes = pgTable('notes', { text: text(), tag: text() });
const mikroOrmNote = new EntitySchema<any>({
  name: 'Note',
  tableName: 'notes',
  properties: {
    id: { type: 'number', primary: true },
    text: { type: 'string' },
    tag: { type: 'string', nullable: true },
  },
});

/** `open` gives what the helper injects under `token`. `insert` gives the library's own query, which may be lazy. */
const LIBRARIES = {
  pg: {
    Helper: helpers.PgDatabase,
    token: Pool,
    open: openPool,
    insert: (client, note) =>
      client.query('INSERT INTO notes (text, tag) VALUES ($1, $2)', [note.text, note.tag]),
  },
  Knex: {
    Helper: helpers.KnexDatabase,
    token: 'KNEX',
    open({ url }) {
      const client = knex({ client: 'pg', connection: url });
      afterTest(() => client.destroy());
      return client;
    },
    insert: (client, note) => client('notes').insert(note),
  },
  Drizzle: {
    Helper: helpers.DrizzleDatabase,
    token: 'DRIZZLE',
    open: (database) => drizzle(openPool(database)),
    insert: (client, note) => client.insert(drizzleNotes).values(note),
  },
  Kysely: {
    Helper: helpers.KyselyDatabase,
    token: Kysely,
    open: (database) => new Kysely({ dialect: new PostgresDialect({ pool: openPool(database) }) }),
    insert: (client, note) => client.insertInto('notes').values(note).execute(),
  },
  Sequelize: {
    Helper: helpers.SequelizeDatabase,
    token: Sequelize,
    open({ url }) {
      const sequelize = new Sequelize(url, { logging: false });
      sequelize.define('note', { text: DataTypes.TEXT, tag: DataTypes.TEXT }, { timestamps: false });
      afterTest(() => sequelize.close());
      return sequelize;
    },
    insert: (transaction, note, sequelize) => sequelize.models.note.create(note, { transaction }),
  },
  MikroORM: {
    Helper: helpers.MikroOrmDatabase,
    boundaries: helpers.mikroOrmBoundaries,
    token: MikroORM,
    async open({ url }) {
      const orm = await MikroORM.init({ clientUrl: url, entities: [mikroOrmNote] });
      afterTest(() => orm.close());
      return orm;
    },
    insert: (_, note, { em }) => (em.isInTransaction() ? em : em.fork()).insert(mikroOrmNote, note),
  },
  QueryRunner: {
    Helper: helpers.QueryRunnerDatabase,
    token: DataSource,
    open: openTypeOrm,
    insert: (client, note) => client.save(Note, note),
  },
};

async function start({ Helper, boundaries = helpers.boundariesOf(Helper), token, open, insert }: any) {
  const database = await createDatabase();
  const library = await open(database);
  const booted = await boot([Helper, { provide: token, useValue: library }], {
    options: { transactions: boundaries },
  });
  const helper = booted.app.get<any>(Helper);
  const { watch, ...seen } = watchEnds();
  const write = (text, tag: string | null = null) => insert(helper.client, { text, tag }, library);
  const add = async (text, tag?: string) => {
    await write(text, tag);
    watch(text);
  };
  afterTest(() => expect([...booted.logs.at('warn'), ...booted.logs.at('error')]).toEqual([]));
  return { ...booted, ...seen, database, library, helper, write, add, watch };
}

const refusal = new Error('Refused');
const refuse = () => Promise.reject(refusal);

// Sequelize, and the helper for a QueryRunner, print what goes wrong at the end of a transaction.
beforeEach(() => {
  for (const level of ['warn', 'error'] as const) {
    const spy = jest.spyOn(console, level).mockImplementation(() => {});
    afterTest(() => spy.mockRestore());
  }
});

describe.each(Object.entries(LIBRARIES))('the helper for %s', (name, library) => {
  it('runs queued work in order, after the outermost commit, and before the call returns', async () => {
    const { helper, add, announced, database } = await start(library);
    let visible;

    const result = await helper.transaction(async () => {
      await add('first');
      await helper.transaction(() => add('joined'));
      await helper.savepoint(() => add('nested'));
      await add('last');
      afterCommit(async () => void (visible = await database.notes()));
      expect([announced, await database.notes()]).toEqual([[], []]);
      return 'done';
    });

    expect(result).toBe('done');
    expect(announced).toEqual(['first', 'joined', 'nested', 'last']);
    expect(visible).toEqual(announced);
  });

  it('drops the work of a transaction that rolls back', async () => {
    const { helper, add, announced, ends, database } = await start(library);

    const error = await failureOf(() =>
      helper.transaction(async () => {
        await helper.transaction(() => add('joined'));
        await helper.savepoint(() => add('nested'));
        await refuse();
      }),
    );

    expect(error).toBe(refusal);
    expect(ends).toEqual({ joined: 'rolled-back', nested: 'rolled-back' });
    expect([announced, await database.notes()]).toEqual([[], []]);
  });

  it('drops only the work of a savepoint that rolls back, and of the savepoints in it', async () => {
    const { helper, add, announced, ends, database } = await start(library);

    await helper.transaction(async () => {
      await add('before');
      const duplicate = await failureOf(() =>
        helper.savepoint(async () => {
          await add('outer');
          await helper.savepoint(() => add('released'));
          await failureOf(() => helper.savepoint(() => add('undone').then(refuse)));
          await add('before');
        }),
      );
      expect(sqlStateOf(duplicate)).toBe('23505');
      await add('after');
    });

    expect(await database.notes()).toEqual(['before', 'after']);
    expect(announced).toEqual(['before', 'after']);
    expect(ends).toMatchObject({ outer: 'rolled-back', released: 'rolled-back', undone: 'rolled-back' });
  });

  it('ends a new transaction inside another on its own', async () => {
    const { helper, add, ends, database } = await start(library);

    const error = await failureOf(() =>
      helper.transaction(async () => {
        await add('before');
        await helper.newTransaction(() => add('inner'));
        expect(ends).toEqual({ inner: 'committed' });
        await add('after');
        await refuse();
      }),
    );

    expect(error).toBe(refusal);
    expect(ends).toEqual({ before: 'rolled-back', inner: 'committed', after: 'rolled-back' });
    expect(await database.notes()).toEqual(['inner']);
  });

  it('counts a commit that a deferred constraint refuses as rolled back', async () => {
    const { helper, add, announced, ends, database } = await start(library);

    const error = await failureOf(() =>
      helper.transaction(() => add('a', 'same').then(() => add('b', 'same'))),
    );

    expect(sqlStateOf(error)).toBe('23505');
    expect(ends).toEqual({ a: 'rolled-back', b: 'rolled-back' });
    expect([announced, await database.notes()]).toEqual([[], []]);
  });

  it('counts a commit that loses its connection as unknown', async () => {
    const { helper, add, announced, ends, database } = await start(library);
    await database.killAtCommitOf('fatal');

    await failureOf(() => helper.transaction(() => add('fatal')));

    expect(ends).toEqual({ fatal: 'unknown' });
    expect(announced).toEqual([]);
  });

  it('fails a transaction that has swallowed an SQL error', async () => {
    const { helper, add, announced, ends, database } = await start(library);

    const error = await failureOf(() =>
      helper.transaction(async () => {
        await add('twice');
        await failureOf(() => add('twice'));
      }),
    );

    expect(error.message).toMatch(/rolled back, because one of its statements failed/);
    expect(ends).toEqual({ twice: 'rolled-back' });
    expect([announced, await database.notes()]).toEqual([[], []]);
  });

  it('announces only what is committed if a savepoint swallows an SQL error', async () => {
    const { helper, add, announced, database } = await start(library);

    const [{ status }] = await Promise.allSettled([
      helper.transaction(async () => {
        await add('before');
        await failureOf(() =>
          helper.savepoint(() => add('undone').then(() => failureOf(() => add('before')))),
        );
        await add('after');
      }),
    ]);

    // MikroORM does not roll back to a savepoint that it has failed to release.
    const expected = name === 'MikroORM' ? ['rejected', []] : ['fulfilled', ['before', 'after']];
    expect([status, await database.notes()]).toEqual(expected);
    expect([status, announced]).toEqual(expected);
  });

  it('runs a beforeCommit check on the connection of the transaction', async () => {
    const { helper, write, database } = await start(library);

    const error = await failureOf(() =>
      helper.transaction(async () =>
        currentTransaction()!.beforeCommit(async () => {
          await write('checked');
          await refuse();
        }),
      ),
    );

    expect(error).toBe(refusal);
    expect(await database.notes()).toEqual([]);
  });

  it('runs a query that the callback only returns', async () => {
    const { helper, write, database } = await start(library);

    await helper.transaction(() => write('outer'));
    await helper.transaction(() => helper.transaction(() => write('joined')));

    expect(await database.notes()).toEqual(['outer', 'joined']);
  });

  it('lets queued work query, and start a transaction of its own', async () => {
    const { helper, add, write, announced, database } = await start(library);

    await helper.transaction(async () => {
      afterCommit(async () => {
        await write('plain');
        await helper.transaction(() => add('own'));
      });
    });

    expect(await database.notes()).toEqual(['plain', 'own']);
    expect(announced).toEqual(['own']);
  });

  it('keeps concurrent transactions apart, also when they wait for a connection', async () => {
    const { helper, add, announced, database } = await start(library);
    const names = Array.from({ length: 24 }, (_, index) => `note ${index}`);
    const kept = names.filter((_, index) => index % 2 === 0).sort();

    await Promise.allSettled(
      names.map((one) => helper.transaction(() => add(one).then(() => kept.includes(one) || refuse()))),
    );

    expect((await database.notes()).sort()).toEqual(kept);
    expect(announced.sort()).toEqual(kept);
  });
});

describe('the shared class', () => {
  it('refuses the query of work that has outlived its transaction', async () => {
    const { helper, write, database } = await start(LIBRARIES.pg);
    let resume, late;

    await failureOf(() =>
      helper.transaction(() => {
        late = new Promise((resolve) => (resume = resolve)).then(() => write('late'));
        return Promise.all([late, refuse()]);
      }),
    );
    resume();

    await expect(late).rejects.toThrow('The transaction has ended');
    expect(await database.notes()).toEqual([]);
  });

  it('runs queued work in a test that is rolled back', async () => {
    const { helper, add, announced, database } = await start(LIBRARIES.pg);

    await failureOf(() =>
      helper.transaction(() => outsideTransaction(() => helper.transaction(() => add('tried'))).then(refuse)),
    );

    expect([announced, await database.notes()]).toEqual([['tried'], []]);
  });
});

it("counts Knex's trx.rollback() as rolled back", async () => {
  const { helper, add, ends, database } = await start(LIBRARIES.Knex);

  await failureOf(() => helper.transaction((trx) => add('undone').then(() => trx.rollback())));

  expect(ends).toEqual({ undone: 'rolled-back' });
  expect(await database.notes()).toEqual([]);
});

describe("MikroORM's unit of work", () => {
  it('is flushed in the followed transaction', async () => {
    const { helper, library: orm, watch, ends } = await start(LIBRARIES.MikroORM);
    orm.em.getEventManager().registerSubscriber({ afterCreate: ({ entity }) => watch(entity.text) });
    const create = (text) =>
      helper.transaction(async (em) => void em.create(mikroOrmNote, { text, tag: 'same' }));

    await create('kept');
    await failureOf(() => create('refused'));

    expect(ends).toEqual({ kept: 'committed', refused: 'rolled-back' });
  });

  it("keeps the caller's pending changes out of a savepoint and a new transaction", async () => {
    const { helper, library: orm, database } = await start(LIBRARIES.MikroORM);
    const create = async (text) => void orm.em.create(mikroOrmNote, { text });

    await helper.transaction(async () => {
      await create('pending');
      await helper.newTransaction(() => create('inner'));
      expect(await database.notes()).toEqual(['inner']);
      await failureOf(() => helper.savepoint((em) => create('undone').then(() => em.flush().then(refuse))));
    });

    expect(await database.notes()).toEqual(['inner', 'pending']);
  });
});

it('does not follow a transaction that is started past the helper', async () => {
  const { library } = await start(LIBRARIES.Drizzle);

  expect(await library.transaction(async () => currentTransaction())).toBeUndefined();
});

it('does not follow a savepoint that is set past the helper', async () => {
  const { helper, add, announced, database } = await start(LIBRARIES.Drizzle);

  await helper.transaction((tx) => failureOf(() => tx.transaction(() => add('undone').then(refuse))));

  expect([announced, await database.notes()]).toEqual([['undone'], []]);
});
