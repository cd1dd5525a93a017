import { describe, expect, it } from '@jest/globals';
import { Injectable } from '@nestjs/common';
import { Auditable, Loggable, Retryable } from 'nestjs-advisor';
import { Cacheable, CacheEvict } from 'nestjs-advisor/cache';
import { bootWith, failureOf } from './support/app';
import { PrismaClient, startPrisma } from './support/prisma';
import {
  advisesAwaitedCalls,
  behavesAsWithoutAdvice,
  COMMON_USES,
  nextTurns,
  repository,
} from './support/repositories';

/** Prisma's query log leaves out the statements that fail. */
class TellsOfFailures extends PrismaClient {
  constructor(options) {
    super({ ...options, log: [...options.log, { level: 'error', emit: 'event' }] });
  }
}

async function start() {
  const { prisma, sql } = await startPrisma(TellsOfFailures);
  prisma.$on('error', ({ target }) => sql.push(`failed: ${target}`));
  const extended = prisma.$extends({ query: { $allOperations: ({ args, query }) => query(args) } });
  const methods = {
    add: (email) => prisma.user.create({ data: { email } }),
    all: () => prisma.user.findMany(),
    one: (id) => prisma.user.findUnique({ where: { id } }),
    order: (userId) => prisma.order.create({ data: { userId, total: '1.5' } }),
    rename: (email) => prisma.$executeRaw`UPDATE "User" SET password = 'x' WHERE email = ${email}`,
    addThrough: (client, email) => client.user.create({ data: { email } }),
    addExtended: (email) => extended.user.create({ data: { email } }),
  };
  return { prisma, extended, methods, reached: sql };
}

behavesAsWithoutAdvice(start, {
  ...COMMON_USES,
  'a relation of a new row': (repo) => repo.order(1).user(),
  'a relation with arguments': (repo) => repo.one(1).orders({ take: 1 }),
  'a relation of a relation': (repo) => repo.order(1).user().orders(),
  'a row and then its relation': async (repo) => {
    const user = repo.one(1);
    return [await user, await user.orders()];
  },
  'reads that Prisma joins into one': (repo) => Promise.all([repo.one(1), repo.one(2)]),
  'a raw statement': (repo) => repo.rename('a'),
  'a batch': (repo, { prisma }) => prisma.$transaction([repo.add('c'), repo.rename('c'), repo.all()]),
  'a batch with a relation': (repo, { prisma }) => prisma.$transaction([repo.one(1).orders(), repo.all()]),
  'a batch that fails': (repo, { prisma }) => prisma.$transaction([repo.add('d'), repo.add('a')]),
  'a batch that fails at its start': (repo, { prisma }) => prisma.$transaction([repo.add('a'), repo.all()]),
  'a batch of an extended client that fails': (repo, { extended }) =>
    extended.$transaction([repo.addExtended('e'), repo.addExtended('a')]),
  'a transaction': (repo, { prisma }) => prisma.$transaction((tx) => repo.addThrough(tx, 'f')),
  'a transaction that fails': (repo, { prisma }) =>
    prisma.$transaction(async (tx) => [await repo.addThrough(tx, 'g'), await repo.addThrough(tx, 'a')]),
  'the tag': (repo) => Object.prototype.toString.call(repo.all()),
  'what is left': (repo) => repo.all(),
});

advisesAwaitedCalls(start);

it('rolls back a batch with a logged write that is declared as a Promise', async () => {
  const { prisma, methods } = await start();
  @Injectable()
  class Users {
    @Loggable() add(email): Promise<unknown> {
      return prisma.user.create({ data: { email } });
    }
  }
  const { it: users } = await bootWith(Users);
  await methods.add('a');

  const error = await failureOf(() => prisma.$transaction([users.add('b'), methods.add('a')]));
  expect(error.code).toBe('P2002');
  expect(await methods.all()).toMatchObject([{ email: 'a' }]);
});

describe.each([true, false])('with return types: %p', (declared) => {
  it('audits each statement of a batch by its own outcome, and says once that it is not retried', async () => {
    const database = await start();
    const { repo, outcomes, logs } = await repository(database, declared, {
      each: [Auditable(), Retryable()],
    });
    await database.prisma.$transaction([repo.add('a')]);
    await failureOf(() => database.prisma.$transaction([repo.add('a'), repo.add('never sent')]));
    await nextTurns();

    expect(outcomes()).toEqual(['success', 'failure', 'failure']);
    expect(logs.at('warn')).toEqual([expect.stringMatching(/(?=.*Retryable)(?=.*Users#add)/s)]);
  });

  it('evicts after a batch, and runs a cached read inside one', async () => {
    const database = await start();
    const on = { all: [Cacheable({ name: 'users' })], add: [CacheEvict({ name: 'users', all: true })] };
    const { repo } = await repository(database, declared, { on });
    expect(await repo.all()).toEqual([]);

    const [, inside] = await database.prisma.$transaction([repo.add('a'), repo.all()]);
    expect(inside).toHaveLength(1);
    expect(await repo.all()).toHaveLength(1);
  });

  it('keeps a row and its relation apart in the cache', async () => {
    const database = await start();
    await database.methods.add('a');
    const { repo, outcomes } = await repository(database, declared, { each: [Auditable(), Cacheable()] });

    for (const _time of [1, 2]) {
      expect(await repo.one(1).orders()).toEqual([]);
      expect(await repo.one(1)).toMatchObject({ email: 'a' });
    }
    expect(outcomes()).toEqual(Array(4).fill('success'));
  });
});
