import { expect, test } from '@jest/globals';
import { Advise, mapResult } from 'nestjs-advisor';
import { bootWith, failureOf } from './support/app';
import { startDrizzle, users } from './support/drizzle';
import { startKnex } from './support/knex';
import { startMongoose } from './support/mongoose';
import { startPrisma } from './support/prisma';
import { nextTurns } from './support/repositories';

const label = (row) => (Array.isArray(row) ? row.map(label) : (row.email ?? row.name));

class Labels {
  around(call) {
    return mapResult(call.proceed(), label);
  }
}

class Users {
  @Advise(Labels)
  give(query): any {
    return query;
  }
}

async function start() {
  const { it, logs } = await bootWith(Users, [Labels]);
  const bypasses = () => logs.at('warn').map((line) => /Labels on Users#give.* used "(.*)"/.exec(line)?.[1]);
  return { mapped: (query) => it.give(query), bypasses };
}

test("Prisma's queries stay lazy, and are mapped in a batch and in a transaction", async () => {
  const [{ prisma, sql }, { mapped, bypasses }] = [await startPrisma(), await start()];
  const add = (email, client = prisma) => mapped(client.user.create({ data: { email } }));
  const first = add('a');
  await nextTurns();
  expect(sql).toEqual([]);
  expect([await first, await first]).toEqual(['a', 'a']);
  expect(await prisma.$transaction([add('b'), add('c')])).toEqual(['b', 'c']);
  expect(await prisma.$transaction((client) => add('d', client))).toBe('d');
  expect((await failureOf(() => prisma.$transaction([add('e'), add('a'), add('f')]))).code).toBe('P2002');
  expect(await mapped(prisma.user.findMany())).toEqual(['a', 'b', 'c', 'd']);
  expect(await mapped(prisma.order.create({ data: { userId: 1, total: '1' } })).user()).toBe('a');
  expect(bypasses()).toEqual([]);
});

test("Drizzle's queries are mapped when built on or prepared, and warn as a subquery", async () => {
  const [{ db, sql }, { mapped, bypasses }] = [await startDrizzle(), await start()];
  const insert = mapped(db.insert(users).values([{ email: 'a' }, { email: 'b' }]));
  await nextTurns();
  expect(sql).toEqual([]);
  expect(await insert.returning()).toEqual(['a', 'b']);
  const all = () => mapped(db.select().from(users));
  expect(await all().limit(1)).toEqual(['a']);
  expect(await all().execute()).toEqual(['a', 'b']);
  expect(await all().prepare('all').execute()).toEqual(['a', 'b']);
  expect(bypasses()).toEqual([]);
  expect(await db.select().from(all().as('inner'))).toHaveLength(2);
  expect(bypasses()).toEqual(['as']);
});

test("Mongoose's queries are mapped when built on or cloned, and warn as a cursor", async () => {
  const [{ User }, { mapped, bypasses }] = [await startMongoose(), await start()];
  for (const email of ['a', 'b']) await User.create({ email });
  expect(await mapped(User.find()).lean().limit(1)).toEqual(['a']);
  expect(await mapped(User.find()).clone().exec()).toEqual(['a', 'b']);
  expect((await failureOf(() => mapped(User.findById('no id')))).name).toBe('CastError');
  expect(bypasses()).toEqual([]);
  const query = mapped(User.find());
  await query.clone().cursor().next();
  await query;
  for await (const _user of mapped(User.find())) break;
  expect(bypasses()).toEqual(['cursor', 'for await']);
});

test("Knex's queries are mapped when built on, and warn if a stream or a callback gets the rows", async () => {
  const [{ knex }, { mapped, bypasses }] = [await startKnex(), await start()];
  await knex('users').insert([{ name: 'a' }, { name: 'b' }]);
  const all = () => mapped(knex('users'));
  expect(await all().where((where) => where.where('name', 'b'))).toEqual(['b']);
  expect(await all().orderBy('name').first()).toBe('a');
  expect(await knex.transaction((trx) => all().orderBy('name').transacting(trx))).toEqual(['a', 'b']);
  expect(bypasses()).toEqual([]);
  await all().stream().toArray();
  await all().asCallback(() => {});
  expect(bypasses()).toEqual(['stream', 'asCallback']);
});
