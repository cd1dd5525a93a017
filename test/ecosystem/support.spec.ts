// The other specs trust what these helpers say has reached a database.
import { once } from 'node:events';
import { expect, jest, test } from '@jest/globals';
import { Transactional, TransactionHost } from '@nestjs-cls/transactional';
import { Injectable } from '@nestjs/common';
import { bootWith, failureOf } from './support/app';
import { startDrizzle, users } from './support/drizzle';
import { startMongoose } from './support/mongoose';
import { startPrisma } from './support/prisma';
import { startQueue, startWorker } from './support/redis';
import { startTypeOrm, User } from './support/typeorm';

test.each(['', '/cache', '/opentelemetry', '/prometheus', '/resilience'])(
  'nestjs-advisor%s comes from the tarball, and loads',
  (entry) => {
    expect(require.resolve(`nestjs-advisor${entry}`)).toMatch(/node_modules.nestjs-advisor.dist.cjs/);
    expect(Object.keys(jest.requireActual(`nestjs-advisor${entry}`))).not.toEqual([]);
  },
);

test("the checkout's own packages are out of reach", () => {
  expect(() => require.resolve('@nestjs/cli/package.json')).toThrow();
});

test('TypeORM rolls back under @Transactional()', async () => {
  @Injectable()
  class Users {
    constructor(private readonly host: TransactionHost<any>) {}

    @Transactional()
    async add(...emails) {
      for (const email of emails) await this.host.tx.insert(User, { email });
    }
  }
  const { dataSource, sql, imports } = await startTypeOrm();
  const { it } = await bootWith(Users, [], { imports });

  await expect(it.add('a', 'a')).rejects.toThrow('UNIQUE');
  expect(sql.at(-1)).toBe('ROLLBACK');
  await it.add('b');
  expect(await dataSource.manager.find(User)).toMatchObject([{ email: 'b' }]);
});

test('Prisma runs a query when it is awaited, and rolls a batch back', async () => {
  const { prisma, sql } = await startPrisma();
  const add = (email) => prisma.user.create({ data: { email } });

  const query = add('a');
  expect(await prisma.user.count()).toBe(0);
  expect(await query).toMatchObject({ id: 1, email: 'a' });
  expect(sql).toEqual([expect.stringMatching(/^SELECT/), expect.stringMatching(/^INSERT/)]);

  await expect(prisma.$transaction([add('b'), add('a')])).rejects.toMatchObject({ code: 'P2002' });
  await prisma.$transaction((tx) => tx.order.create({ data: { userId: 1, total: '1.5' } }));
  expect(await prisma.user.findMany({ include: { orders: true } })).toMatchObject([{ orders: [{ id: 1 }] }]);
});

test('Drizzle writes and reads', async () => {
  const { db, sql } = await startDrizzle();
  await db.insert(users).values({ email: 'a' });

  expect(await db.query.users.findMany()).toEqual([{ id: 1, email: 'a', password: null }]);
  expect(sql).toEqual([expect.stringMatching(/^insert/), expect.stringMatching(/^select/)]);
});

test('Mongoose reads what the caller built', async () => {
  const { User, operations } = await startMongoose();
  const [first] = await User.create(['a', 'b', 'c'].map((email) => ({ email, visits: 1 })));
  operations.length = 0;

  const query = User.find({ email: { $ne: 'c' } });
  expect(await query.sort('-email').limit(1).select('email -_id').lean()).toEqual([{ email: 'b' }]);
  expect(operations).toMatchObject([{ name: 'find', args: [{ email: { $ne: 'c' } }, { limit: 1 }] }]);
  expect((await User.findById(first.id))!.email).toBe('a');
  expect(await User.findOne({ email: 'd' }).exec()).toBeNull();
});

test('Mongoose writes, and is refused a duplicate', async () => {
  const { User } = await startMongoose();
  const [first] = await User.create([{ email: 'a' }, { email: 'b' }]);

  await first.set({ visits: 1 }).save();
  const after = await User.findOneAndUpdate({ email: 'a' }, { $inc: { visits: 2 } }, { new: true });
  expect(after!.visits).toBe(3);
  for (const write of [
    () => User.create({ email: 'a' }),
    () => User.updateOne({ email: 'b' }, { email: 'a' }),
  ]) {
    expect(await failureOf(write)).toMatchObject({ name: 'MongoServerError', code: 11000 });
  }
  await User.deleteOne({ email: 'b' });
  expect(await User.countDocuments()).toBe(1);
});

test('BullMQ hands a job to a worker', async () => {
  const queue = await startQueue();
  await queue.add('double', 21);
  const worker = startWorker(queue, async (job) => job.data * 2);

  expect((await once(worker, 'completed'))[1]).toBe(42);
});
