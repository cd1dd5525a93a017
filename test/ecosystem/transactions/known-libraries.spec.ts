import { beforeEach, describe, expect, it } from '@jest/globals';
import { getTransactionHostToken, Propagation, TransactionHost } from '@nestjs-cls/transactional';
import {
  Advisor,
  afterCommit,
  currentTransaction,
  Exclusive,
  outsideTransaction,
  TimeLimited,
} from 'nestjs-advisor';
import { Cacheable, CacheAdviceModule, CacheEvict } from 'nestjs-advisor/cache';
import { setTimeout as sleep } from 'node:timers/promises';
import { DataSource } from 'typeorm';
import { boot, failureOf } from '../support/app';
import {
  clsModule,
  clsWithPrisma,
  clsWithTypeOrm,
  createDatabase,
  Note,
  openPrisma,
  openTypeOrm,
  prismaAdapter,
  PrismaClient,
  providing,
  typeOrmAdapter,
  type Database,
} from '../support/postgres';

let database: Database;
let seen: unknown[];
beforeEach(async () => {
  database = await createDatabase();
  seen = [];
});

const following = (imports) => boot([], { imports, options: { transactions: true } });
const fail = (): never => {
  throw new Error('refused');
};
const noteEnd = (label) => currentTransaction()!.afterEnd((end) => seen.push(`${label}:${end}`));
const noteCommitted = () => afterCommit(async () => seen.push(await database.notes()));

const insert = (tx, text, tag: string | null = null) =>
  tx.note ? tx.note.create({ data: { text, tag } }) : tx.insert(Note, { text, tag });

/** Each gives a function that runs a callback, with the ORM's handle, in a new transaction. */
const BOUNDARIES: [string, () => Promise<(work) => Promise<any>>][] = [
  ...[
    ['TypeORM', async () => clsWithTypeOrm(await openTypeOrm(database, { poolSize: 1 }))],
    ['Prisma', async () => clsWithPrisma(openPrisma(database, { poolSize: 1 }))],
  ].map(([name, imports]: any): any => [
    `nestjs-cls on ${name}`,
    async () => {
      const host = (await following(await imports())).app.get(TransactionHost);
      return (work) => host.withTransaction(() => work(host.tx));
    },
  ]),
  [
    'TypeORM',
    async () => {
      const dataSource = await openTypeOrm(database, { poolSize: 1 });
      await following([providing('source', dataSource)]);
      return (work) => dataSource.transaction('SERIALIZABLE', work);
    },
  ],
  [
    "a subclass of Prisma's client",
    async () => {
      const prisma = openPrisma(database, {
        poolSize: 1,
        Client: class PrismaService extends PrismaClient {},
      });
      await following([providing('prisma', prisma)]);
      return (work) => prisma.$transaction(work);
    },
  ],
  [
    'an extended Prisma client',
    async () => {
      const prisma = openPrisma(database, { poolSize: 1 }).$extends({ client: {} });
      await following([providing('prisma', prisma)]);
      return (work) => prisma.$extends({ model: {} }).$transaction(work, { timeout: 20_000 });
    },
  ],
];

describe.each(BOUNDARIES)('%s', (_, open) => {
  it('runs work once, after the commit, when its only connection is free for another transaction', async () => {
    const transaction = await open();
    const work = async (tx) => {
      afterCommit(() => transaction((next) => insert(next, 'second')));
      noteCommitted();
      return (await insert(tx, 'first')) && 'saved';
    };
    expect([await transaction(work), seen]).toEqual(['saved', [['first', 'second']]]);
  });

  it.each<[string, string, (tx) => unknown]>([
    ['its callback fails', 'rolled-back', fail],
    ['a check fails', 'rolled-back', () => currentTransaction()!.beforeCommit(async () => fail())],
    ['a deferred constraint fails', 'rolled-back', (tx) => insert(tx, 'other', 'tag')],
    ['an SQL error was swallowed', 'rolled-back', (tx) => insert(tx, 'first').catch(() => {})],
    ['the connection is lost at the commit', 'unknown', (tx) => insert(tx, 'fatal')],
  ])('rejects if %s, and ends as %s', async (_, end, goWrong) => {
    await database.killAtCommitOf('fatal');
    const transaction = await open();
    const work = async (tx) => {
      noteCommitted();
      noteEnd('end');
      await insert(tx, 'first', 'tag');
      await goWrong(tx);
    };
    await failureOf(() => transaction(work));
    expect([seen, await database.notes()]).toEqual([[`end:${end}`], []]);
  });
});

describe.each([
  ['TypeORM', async () => clsWithTypeOrm(await openTypeOrm(database))],
  ['Prisma', async () => clsWithPrisma(openPrisma(database))],
])('a propagation of nestjs-cls on %s', (_, imports) => {
  it.each([
    [Propagation.Required, ['failed', 'inner:rolled-back']],
    [Propagation.Mandatory, ['failed', 'inner:rolled-back']],
    [Propagation.Supports, ['failed', 'inner:rolled-back']],
    [Propagation.Nested, ['failed', 'inner:rolled-back']],
    [Propagation.RequiresNew, ['inner:committed', 'failed']],
    [Propagation.NotSupported, ['none', 'failed']],
  ])('%s ends as the database says', async (propagation, expected) => {
    const { app, logs } = await following(await imports());
    const host = app.get(TransactionHost);
    const inner = async () => (
      currentTransaction() ? noteEnd('inner') : seen.push('none'),
      insert(host.tx, 'inner')
    );
    const outer = () => host.withTransaction(propagation, inner).then(() => (seen.push('failed'), fail()));
    await failureOf(() => host.withTransaction(outer));
    expect([seen, logs.at('warn')]).toEqual([expected, []]);
    expect(await database.notes()).toEqual(expected.includes('inner:rolled-back') ? [] : ['inner']);
  });

  it('Supports starts nothing, and a savepoint rolls back alone', async () => {
    const host = (await following(await imports())).app.get(TransactionHost);
    expect(
      await host.withTransaction(Propagation.Supports, async () => currentTransaction()),
    ).toBeUndefined();
    await host.withTransaction(async () => {
      await insert(host.tx, 'kept');
      const duplicate = async () => (noteEnd('savepoint'), insert(host.tx, 'kept'));
      await failureOf(() => host.withTransaction(Propagation.Nested, duplicate));
      // The host's client is alive again in the work after the commit.
      afterCommit(() => insert(host.tx, 'later'));
    });
    expect([seen, await database.notes()]).toEqual([['savepoint:rolled-back'], ['kept', 'later']]);
  });
});

it('Nested is a new transaction on an adapter without savepoints', async () => {
  const imports = [
    providing(PrismaClient, openPrisma(database)),
    clsModule({ adapter: prismaAdapter(PrismaClient, {}) }),
  ];
  const host = (await following(imports)).app.get(TransactionHost);
  const inner = async () => (noteEnd('inner'), insert(host.tx, 'inner'));
  await failureOf(() =>
    host.withTransaction(() => host.withTransaction(Propagation.Nested, inner).then(fail)),
  );
  expect([seen, await database.notes()]).toEqual([['inner:committed'], ['inner']]);
});

it('with two databases, a call joins the transaction of its own connection', async () => {
  const { app } = await following([
    providing('orders', await openTypeOrm(database)),
    providing('billing', await openTypeOrm(await createDatabase())),
    clsModule(
      ...['orders', 'billing'].map((name) => ({ adapter: typeOrmAdapter(name), connectionName: name })),
    ),
  ]);
  const [orders, billing] = ['orders', 'billing'].map((name) => app.get(getTransactionHostToken(name)));
  const inBoth = async () => {
    noteEnd('billing');
    await orders.withTransaction(async () => noteEnd('joined orders'));
    await orders.withoutTransaction(async () => noteEnd('without orders'));
    await billing.withoutTransaction(async () => noteEnd('without billing'));
  };
  await failureOf(() => orders.withTransaction(() => billing.withTransaction(inBoth).then(fail)));
  expect(seen).toEqual([
    'billing:committed',
    'without orders:committed',
    'joined orders:rolled-back',
    'without billing:rolled-back',
  ]);
});

it("Prisma's lazy query runs inside the transaction, a batch is left alone, and an expired one has rolled back", async () => {
  const query = {
    $allOperations: ({ query, args }) => (seen.push(Boolean(currentTransaction())), query(args)),
  };
  const prisma = openPrisma(database).$extends({ query });
  await following([providing('prisma', prisma)]);
  await prisma.$transaction((tx) => insert(tx, 'lazy'));
  await prisma.$transaction([insert(prisma, 'batch')]);
  const slow = async () => (noteEnd('slow'), new Promise((resolve) => setTimeout(resolve, 150)));
  await failureOf(() => prisma.$transaction(slow, { timeout: 50 }));
  expect([seen, await database.notes()]).toEqual([
    [true, false, 'slow:rolled-back'],
    ['lazy', 'batch'],
  ]);
});

describe.each<[string, (prisma) => any]>([
  ['a plain client', (prisma) => prisma],
  ['an extended client', (prisma) => prisma.$extends({ client: {} }).$extends({ model: {} })],
])("Prisma's savepoints, on %s", (_, extend) => {
  class Accounts {
    @Exclusive({ waitMs: 10_000 })
    async debit(tx) {
      const { balance } = await tx.account.findUnique({ where: { id: 1 } });
      await tx.account.update({ where: { id: 1 }, data: { balance: balance - 10 } });
    }
  }
  let prisma, app, logs;
  beforeEach(async () => {
    prisma = extend(openPrisma(database));
    ({ app, logs } = await boot([Accounts], {
      imports: clsWithPrisma(prisma),
      options: { transactions: true },
    }));
  });
  const add = (text) => async (tx) => (noteEnd(text), insert(tx, text));

  it('nests on a tx, and begins anew on the client', async () => {
    const work = async (tx) => {
      await tx.$transaction((inner) => inner.$transaction(add('savepoint')));
      await prisma.$transaction(add('new'));
      fail();
    };
    await failureOf(() => prisma.$transaction(work));
    expect(seen).toEqual(['new:committed', 'savepoint:rolled-back']);
    expect([await database.notes(), logs.at('warn')]).toEqual([['new'], []]);
  });

  it('rolls a savepoint back alone', async () => {
    await prisma.$transaction(async (tx) => {
      await failureOf(() => tx.$transaction((inner) => add('undone')(inner).then(fail)));
      await tx.$transaction(add('kept'));
    });
    expect([seen, await database.notes()]).toEqual([['undone:rolled-back', 'kept:committed'], ['kept']]);
  });

  it("holds a savepoint's lock until the commit, and shares it with the transaction", async () => {
    await database.query('INSERT INTO accounts VALUES (1, 100)');
    const debitTwice = async (tx) => {
      await tx.$transaction((inner) => app.get(Accounts).debit(inner));
      await sleep(20);
      await app.get(Accounts).debit(tx);
    };
    await Promise.all([1, 2, 3].map(() => prisma.$transaction(debitTwice, { timeout: 20_000 })));
    expect(await database.balance()).toBe(40);
  });

  it('nests in a transaction that nestjs-cls has begun, or only joined', async () => {
    const host = app.get(TransactionHost);
    const nest = (text) => host.withTransaction(() => host.tx.$transaction(add(text)).then(fail));
    await failureOf(() => nest('begun'));
    await failureOf(() => host.withTransaction(() => outsideTransaction(() => nest('joined'))));
    expect([seen, await database.notes()]).toEqual([['begun:rolled-back', 'joined:rolled-back'], []]);
  });

  it('has rolled back if a savepoint is still running at the end', async () => {
    let savepoint;
    const work = async (tx) => {
      await add('outer')(tx);
      await new Promise(
        (begun) => (savepoint = failureOf(() => tx.$transaction(() => (begun(0), sleep(100))))),
      );
    };
    expect((await failureOf(() => prisma.$transaction(work))).message).toContain('still running');
    await savepoint;
    expect([seen, await database.notes()]).toEqual([['outer:rolled-back'], []]);
  });
});

describe('TypeORM', () => {
  let dataSource: DataSource;
  let logs;
  beforeEach(async () => {
    dataSource = await openTypeOrm(database);
    ({ logs } = await following([providing(DataSource, dataSource)]));
  });

  it('nests on the same query runner, and begins anew on another', async () => {
    const work = async (manager) => {
      await manager.transaction(async () => noteEnd('savepoint'));
      await dataSource.manager.transaction(async () => noteEnd('new'));
      fail();
    };
    await failureOf(() => dataSource.transaction(work));
    expect(seen).toEqual(['new:committed', 'savepoint:rolled-back']);
  });

  it.each<[string, any, any]>([
    ['catches its timeout', (nested) => nested().catch(() => {}), { name: 'CallTimeoutError' }],
    ['lets its timeout through', (nested) => nested(), { name: 'CallTimeoutError' }],
    [
      'does not await it',
      async (nested, { queryRunner }) => {
        nested().catch(() => {});
        while (queryRunner.transactionDepth < 2) await sleep(2);
      },
      { message: expect.stringContaining('still running') },
    ],
  ])('really rolls back while a savepoint is running, if the caller %s', async (how, run, error) => {
    let endSavepoint;
    const savepointEnds = new Promise((resolve) => (endSavepoint = resolve));
    class Notes {
      @TimeLimited({ ms: how === 'does not await it' ? 20_000 : 100 })
      async nest(outer) {
        await outer.transaction((manager) => insert(manager, 'inner').then(() => savepointEnds));
      }
    }
    const onlyConnection = await openTypeOrm(database, { poolSize: 1 });
    const { app } = await boot([Notes], {
      imports: [providing('source', onlyConnection)],
      options: { transactions: true },
    });
    const work = async (manager) => {
      await insert(manager, 'outer');
      noteEnd('outer');
      await run(() => app.get(Notes).nest(manager), manager);
    };
    expect(await failureOf(() => onlyConnection.transaction(work))).toMatchObject(error);
    endSavepoint();
    await onlyConnection.transaction((manager) => insert(manager, 'unrelated'));
    expect([seen, await database.notes()]).toEqual([['outer:rolled-back'], ['unrelated']]);
  });

  it('tells two apps apart by their data sources', async () => {
    const unfollowed = await openTypeOrm(database);
    await boot([], { imports: [providing(DataSource, unfollowed)], options: { transactions: false } });
    const isFollowed = async () => Boolean(currentTransaction());
    expect([await dataSource.transaction(isFollowed), await unfollowed.transaction(isFollowed)]).toEqual([
      true,
      false,
    ]);
  });

  it("warns once of a savepoint in a QueryRunner's transaction, but not inside outsideTransaction", async () => {
    const runner = dataSource.createQueryRunner();
    await runner.startTransaction();
    const nest = () => runner.manager.transaction(async () => noteEnd('nested'));
    await outsideTransaction(nest);
    expect(logs.at('warn')).toEqual([]);
    await nest().then(nest);
    await runner.rollbackTransaction().then(() => runner.release());
    expect(logs.at('warn')).toEqual([expect.stringContaining('not followed')]);
    expect(seen).toEqual(Array(3).fill('nested:committed'));
  });

  it("a subscriber's work waits for the transaction that save and remove open, or for the one that they are in", async () => {
    dataSource.subscribers.push({ afterInsert: noteCommitted, afterRemove: noteCommitted });
    const notes = dataSource.getRepository(Note);
    await notes.remove(await notes.save({ text: 'first' }));
    await dataSource.transaction(async (manager) => {
      await manager.save(Note, { text: 'second' });
      await manager.save(Note, { text: 'third' });
    });
    expect(seen).toEqual([['first'], [], ['second', 'third'], ['second', 'third']]);
  });

  it.each<[string, (read) => unknown, unknown[]]>([
    ['before the work of afterCommit', (read) => afterCommit(read), ['evicted', 1, 'evicted']],
    [
      'before the work of afterEnd',
      (read) => currentTransaction()!.afterEnd(read),
      ['evicted', 1, 'evicted'],
    ],
    ['only once if no work waits', () => {}, ['evicted']],
  ])('CacheEvict above a save evicts %s', async (_, queue, expected) => {
    class Notes {
      @Cacheable({ name: 'notes' })
      async count() {
        return (await database.notes()).length;
      }
      @CacheEvict({ name: 'notes', all: true })
      async add() {
        await dataSource.manager.save(Note, { text: 'saved' });
      }
    }
    const { app } = await boot([Notes], {
      imports: [providing(DataSource, dataSource), CacheAdviceModule.forRoot({})],
      options: { transactions: true },
    });
    const notes = app.get(Notes);
    app.get(Advisor).onEvent(({ type }) => type === 'cache-evict' && seen.push('evicted'));
    dataSource.subscribers.push({ afterInsert: () => queue(async () => seen.push(await notes.count())) });
    await notes.count();
    await notes.add();
    expect(seen).toEqual(expected);
  });

  it('a save has savepoints and checks, and is no boundary if it opens no transaction', async () => {
    dataSource.subscribers.push({
      async afterInsert({ manager, entity }) {
        if (!currentTransaction()) return void seen.push(`${entity.text}:none`);
        await manager.transaction(async () => noteEnd(entity.text));
        if (entity.text === 'refused') currentTransaction()!.beforeCommit(fail);
      },
    });
    await failureOf(() => dataSource.manager.save(Note, { text: 'refused' }));
    await dataSource.manager.save(Object.assign(new Note(), { text: 'bare' }), { transaction: false });
    await dataSource.manager.save(Note, { text: 'saved' });
    expect([seen, logs.at('warn')]).toEqual([['refused:rolled-back', 'bare:none', 'saved:committed'], []]);
    expect(await database.notes()).toEqual(['bare', 'saved']);
  });
});
