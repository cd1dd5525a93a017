import { describe, expect, it } from '@jest/globals';
import { desc, eq, exists, inArray, sql as raw } from 'drizzle-orm';
import { union } from 'drizzle-orm/pg-core';
import { Auditable, Retryable } from 'nestjs-advisor';
import { Cacheable, CacheEvict } from 'nestjs-advisor/cache';
import { failureOf } from './support/app';
import { startDrizzle, users } from './support/drizzle';
import {
  advisesAwaitedCalls,
  advisesOtherCalls,
  behavesAsWithoutAdvice,
  COMMON_USES,
  nextTurns,
  repository,
} from './support/repositories';

async function start() {
  const { db, sql } = await startDrizzle();
  const methods = {
    add: (email) => db.insert(users).values({ email }),
    all: () => db.select().from(users),
    ids: () => db.select({ id: users.id }).from(users),
    first: () => db.query.users.findFirst(),
    count: () => db.$count(users),
    one: () => db.execute(raw`select 1 as one`),
    remove: () => db.delete(users),
    addThrough: (tx, email) => tx.insert(users).values({ email }),
  };
  return { db, methods, reached: sql };
}

behavesAsWithoutAdvice(start, {
  ...COMMON_USES,
  returning: (repo) => repo.add('c').returning({ id: users.id }),
  'a conflict that is let pass': (repo) => repo.add('a').onConflictDoNothing().returning(),
  'a narrowed read': (repo) => repo.all().orderBy(desc(users.id)).limit(1),
  'a narrowed delete': (repo) => repo.remove().where(eq(users.email, 'c')).returning(),
  'a read that is narrowed in steps': (repo) => {
    const query = repo.all().$dynamic();
    query.limit(1);
    return query;
  },
  'a read that is narrowed after it ran': async (repo) => {
    const query = repo.all();
    return [await query, await query.limit(1)];
  },
  execute: (repo) => repo.all().execute(),
  'an execute that fails': (repo) => repo.add('a').execute(),
  'execute with a placeholder': (repo) =>
    repo
      .all()
      .where(eq(users.id, raw.placeholder('id')))
      .execute({ id: 1 }),
  prepare: async (repo) => {
    const prepared = repo
      .all()
      .where(eq(users.id, raw.placeholder('id')))
      .prepare('by_id');
    return [await prepared.execute({ id: 1 }), await prepared.execute({ id: 3 })];
  },
  toSQL: (repo) => repo.all().toSQL(),
  'a relational read': (repo) => repo.first(),
  'a count': (repo) => repo.count(),
  'a count as a column': (repo, { db }) => db.select({ total: repo.count() }).from(users),
  'a raw statement': async (repo) => (await repo.one()).rows,
  'a subquery in from': (repo, { db }) => db.select().from(repo.all().as('everyone')),
  'a subquery in where': (repo, { db }) => db.select().from(users).where(inArray(users.id, repo.ids())),
  'a subquery in exists': (repo, { db }) => db.select().from(users).where(exists(repo.ids())),
  'a common table expression': (repo, { db }) => {
    const everyone = db.$with('everyone').as(repo.all());
    return db.with(everyone).select().from(everyone);
  },
  'a union': (repo) => union(repo.ids(), repo.ids()).orderBy(users.id),
  'a transaction': (repo, { db }) => db.transaction((tx) => repo.addThrough(tx, 'd').returning()),
  'a transaction that fails': (repo, { db }) =>
    db.transaction(async (tx) => [await repo.addThrough(tx, 'e'), await repo.addThrough(tx, 'a')]),
  'the class': (repo, { methods }) => repo.all() instanceof methods.all().constructor,
  'what is left': (repo) => repo.all(),
});

advisesAwaitedCalls(start);
advisesOtherCalls(start, (query) => query.limit(1));

describe.each([true, false])('with return types: %p', (declared) => {
  it('audits a write with returning(), and does not retry it as another query', async () => {
    const database = await start();
    const { repo, outcomes, logs } = await repository(database, declared, {
      each: [Auditable(), Retryable()],
    });
    await repo.add('a').returning();
    await failureOf(() => repo.add('a').returning());

    expect(database.reached).toEqual(Array(2).fill(expect.stringContaining('returning')));
    expect(outcomes()).toEqual(['success', 'failure']);
    expect(logs.at('warn')).toEqual([expect.stringMatching(/(?=.*Retryable)(?=.*Users#add)/s)]);
  });

  it('audits and evicts for a write whose outcome cannot be seen', async () => {
    const database = await start();
    const { db } = database;
    const on = {
      all: [Cacheable({ name: 'users' })],
      add: [Auditable(), CacheEvict({ name: 'users', all: true })],
    };
    const { repo, outcomes, logs } = await repository(database, declared, { on });
    await repo.all();
    const added = db.$with('added').as(repo.add('a').returning());
    await db.with(added).select().from(added);
    await nextTurns();

    expect(await repo.all()).toHaveLength(1);
    expect(outcomes()).toEqual(['cancelled']);
    expect(logs.at('warn').join()).toContain('Users#add');
  });

  it('evicts after each run of a prepared write', async () => {
    const database = await start();
    const on = { all: [Cacheable({ name: 'users' })], add: [CacheEvict({ name: 'users', all: true })] };
    const { repo } = await repository(database, declared, { on });
    const prepared = repo.add(raw.placeholder('email')).prepare('add');
    await nextTurns();

    for (const [index, email] of ['a', 'b'].entries()) {
      expect(await repo.all()).toHaveLength(index);
      await prepared.execute({ email });
    }
    expect(await repo.all()).toHaveLength(2);
  });
});
