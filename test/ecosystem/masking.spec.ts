import { DynamoDBClient, PutItemCommand } from '@aws-sdk/client-dynamodb';
import { describe, expect, jest, test } from '@jest/globals';
import { ref, wrap } from '@mikro-orm/core';
import { format } from 'mysql2';
import { Auditable, Loggable } from 'nestjs-advisor';
import OpenAI from 'openai';
import Stripe from 'stripe';
import { z } from 'zod';
import { z as z3 } from 'zod/v3';
import { bootWith, failureOf } from './support/app';
import { startKnex } from './support/knex';
import { Author, Book, startMikroOrm } from './support/mikro-orm';
import { startMongoose } from './support/mongoose';
import { startPrisma } from './support/prisma';
import { startSequelize } from './support/sequelize';

const SECRET = 'plum-tart';
const MASK = '[REDACTED]';

@Auditable()
@Loggable()
class Service {
  take(..._values) {}

  async run(work, ..._values) {
    await work();
  }
}

/** Makes one call. Gives its last line and its record, once it is sure that nothing written holds the secret. */
async function written(call: (service: Service) => unknown) {
  const { it, logs, records, errors } = await bootWith(Service);
  await call(it);

  expect(errors).toEqual([]);
  expect(JSON.stringify([logs.entries, records])).not.toContain(SECRET);
  return { line: logs.matching(/^(Called|Failed): /).at(-1)!, ...JSON.parse(JSON.stringify(records[0])) };
}

const shown = (...values) => written((service) => service.take(...values));
const failed = (work, ...values) => written((service) => failureOf(() => service.run(work, ...values)));

test.each([
  ['4', z],
  ['3', z3],
])('an error of Zod %s has its message', async (_, zod: any) => {
  const schema = zod.object({ age: zod.number(), password: zod.string().min(20, 'Too short') });
  const { error, args } = await failed(() => schema.parse({ age: 7, password: SECRET }), schema);

  expect(error).toMatchObject({ name: 'ZodError', message: expect.stringMatching(/Too short/) });
  expect(error.message).not.toContain(MASK);
  expect(args[1]).toBe('[ZodObject]');
});

describe('MikroORM', () => {
  const ann = { id: 1, name: 'Ann', email: 'ann@example.com', password: MASK };

  async function withAuthor() {
    const started = await startMikroOrm();
    const author = started.em.create(Author, { ...ann, password: SECRET, books: [{ title: 'One' }] });
    await started.em.flush();
    started.sql.length = 0;
    return { ...started, author };
  }

  test('an entity is shown as its data and its loaded relations', async () => {
    const { author } = await withAuthor();
    const { args, line } = await shown(author, `echo ${SECRET}`, 'a scalar string');

    expect(args[0]).toEqual({ ...ann, books: [{ id: 1, title: 'One', author: '[Circular]' }] });
    expect(args[2]).toBe('a scalar string');
    expect(line).toContain('Author { books: [Book { title: "One"');
  });

  test('no relation is loaded, and nothing becomes dirty', async () => {
    const { orm, sql } = await withAuthor();
    const em = orm.em.fork();
    const [author, book] = [await em.findOneOrFail(Author, 1), await orm.em.fork().findOneOrFail(Book, 1)];
    sql.length = 0;
    const { args } = await shown(author, book, ref(book.author));
    await em.flush();

    expect(args).toEqual([
      { ...ann, books: '[Collection: not loaded]' },
      { id: 1, title: 'One', author: { id: 1 } },
      { id: 1 },
    ]);
    expect(sql).toEqual([]);
  });

  test('its machinery is summed up wherever it sits, and masks no word of an error', async () => {
    const { orm, em, author } = await withAuthor();
    const parts = [
      ...[orm, orm.config, orm.getMetadata().get(Author), em, em.getRepository(Author), em.getUnitOfWork()],
      ...[em.getDriver(), em.getPlatform(), em.getConnection(), wrap(author, true)],
    ];
    const message = 'password must be a scalar string';
    const { args, error } = await failed(() => Promise.reject(new Error(message)), { deep: { parts } });

    expect(args[1].deep.parts).toEqual(parts.map((part) => `[${part.constructor.name}]`));
    expect(error.message).toBe(message);
  });

  test('an error keeps its SQL, without the secret', async () => {
    const { em } = await withAuthor();
    const { error } = await failed(() => em.insert(Author, { ...ann, id: 2, password: SECRET }));

    expect(error.message).toMatch(/'ann@example.com'.*'\[REDACTED\]'.*UNIQUE constraint failed/);
  });
});

test('a Prisma row with computed fields is shown as its stored data, and nothing is computed', async () => {
  const { prisma } = await startPrisma();
  const compute = jest.fn(() => 'label');
  const client = prisma.$extends({ result: { user: { label: { needs: { email: true }, compute } } } });
  const data = { email: 'a', password: SECRET, orders: { create: { total: '1.5' } } };
  const { args } = await shown([await client.user.create({ data, include: { orders: true } })], prisma);

  expect(args[0]).toEqual([
    { id: 1, email: 'a', password: MASK, orders: [{ id: 1, total: '1.5', userId: 1 }] },
  ]);
  expect(args[1]).toMatch(/^\[\w+\]$/);
  expect(compute).not.toHaveBeenCalled();
});

test('an array out of a Mongoose document is shown as its items', async () => {
  const { User } = await startMongoose();
  const { args } = await shown(new User({ devices: [{ label: 'phone', refreshToken: SECRET }] }).devices);

  expect(args).toMatchObject([[{ label: 'phone', refreshToken: MASK }]]);
});

test.each([
  ['an insert', (users) => users.insert({ name: 'ann', reset_token: SECRET, pin: 482913 })],
  ['a quote in a value', (users) => users.insert({ name: 'ann', reset_token: `it's', '${SECRET}` })],
  ['several rows', (users) => users.insert(['bob', 'ann'].map((name) => ({ name, reset_token: SECRET })))],
  ['an update', (users) => users.update({ reset_token: SECRET, missing: 1 }).where({ name: 'ann' })],
  ['a condition', (users) => users.from('missing').where({ name: 'ann' }).whereIn('reset_token', [SECRET])],
])("Knex's error for %s keeps all but the secret values", async (_, query) => {
  const { knex } = await startKnex();
  await knex('users').insert({ name: 'ann' });
  const { error, line } = await failed(() => query(knex('users')));

  expect(error.message).toMatch(/'ann'.* - (UNIQUE|no such)/);
  expect(line).not.toContain('482913');
});

test("Sequelize's errors hide the values in their SQL", async () => {
  const { sequelize, User } = await startSequelize();
  await User.create({ email: 'a' });
  const duplicate = await failureOf(() => User.bulkCreate([{ email: 'a', password: SECRET }]));
  const { args } = await shown(duplicate, sequelize);

  expect(args[0].sql).toContain(`'a','${MASK}'`);
  expect(args[1]).toBe('[Sequelize]');
});

test('the client of an SDK is summed up, and a command is shown as its input', async () => {
  const endpoint = 'http://127.0.0.1:1';
  const credentials = { accessKeyId: 'a', secretAccessKey: SECRET };
  const { args } = await shown(
    new OpenAI({ apiKey: SECRET, baseURL: endpoint }),
    new Stripe(SECRET, { host: '127.0.0.1' }),
    new DynamoDBClient({ endpoint, region: 'local', credentials }),
    new PutItemCommand({ TableName: 'users', Item: { password: { S: SECRET } } }),
  );

  expect(args).toEqual([
    '[OpenAI]',
    '[Stripe]',
    '[DynamoDBClient]',
    { TableName: 'users', Item: { password: MASK } },
  ]);
});

test.each([
  [
    'insert into users (email, password) values ?',
    [
      [
        ['ann', SECRET],
        ['bob', SECRET],
      ],
    ],
  ],
  ['insert into users (email, password) values (?)', [['ann', SECRET]]],
  ['insert into users set ?', [{ email: 'ann', password: SECRET }]],
  ['update ?? set password = ? where id in (?)', ['users', SECRET, [1, 2]]],
])('the values that mysql2 expands in %s are masked, before and after', async (sql, values) => {
  const statement = format(sql, values);

  expect(statement).toContain(SECRET);
  expect((await shown(sql, values)).line).toContain(MASK);
  expect((await shown({ sql, values })).line).toContain(MASK);
  expect((await failed(() => Promise.reject(new Error(statement)))).error.message).toContain(MASK);
});
