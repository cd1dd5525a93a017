import { once } from 'node:events';
import { describe, expect, test } from '@jest/globals';
import { HttpService } from '@nestjs/axios';
import { BadRequestException, Injectable, ValidationPipe } from '@nestjs/common';
import { Decimal as PrismaDecimal } from '@prisma/client/runtime/client';
import axios from 'axios';
import { plainToInstance } from 'class-transformer';
import { IsEmail, Min, MinLength, validate } from 'class-validator';
import dayjs from 'dayjs';
import Decimal from 'decimal.js';
import { eq } from 'drizzle-orm';
import { DateTime } from 'luxon';
import { Types } from 'mongoose';
import { Auditable, Loggable } from 'nestjs-advisor';
import { firstValueFrom } from 'rxjs';
import { In, Not } from 'typeorm';
import { bootWith, failureOf } from './support/app';
import { startDrizzle, users } from './support/drizzle';
import { answering, startHttp } from './support/http';
import { startMongoose } from './support/mongoose';
import { startPrisma } from './support/prisma';
import { startQueue, startWorker } from './support/redis';
import { startTypeOrm, User } from './support/typeorm';

// No shape gives it away: only where it sits says that it is a secret.
const SECRET = 'plum-tart';
const ID = '507f1f77bcf86cd799439011';
const INSTANT = '2024-03-05T10:20:30.000Z';
const JANE = { email: 'jane@example.com', password: SECRET };

@Injectable()
@Auditable()
@Loggable()
class Service {
  take(..._values) {}

  async run(work) {
    await work();
  }
}

/** Makes one call. Gives its last line and its record, once it is sure that nothing written holds the secret. */
async function written(call: (service: Service) => unknown) {
  const { it, logs, records, errors } = await bootWith(Service);
  await call(it);

  expect(errors).toEqual([]);
  expect(records).toHaveLength(1);
  expect(JSON.stringify([logs.entries, records])).not.toContain(SECRET);
  const line = logs.matching(/^(Called|Failed): /).at(-1)!;
  return { line, record: JSON.parse(JSON.stringify(records[0])) };
}

async function shown(...values) {
  const { line, record } = await written((service) => service.take(...values));
  return { line, args: record.args, both: [line, JSON.stringify(record.args)] };
}

/** The work's values are no arguments of the call, so a secret among them is known only by its place in the error. */
async function failed(work) {
  const { line, record } = await written((service) => failureOf(() => service.run(work)));
  expect(record).toMatchObject({ version: 1, outcome: 'failure' });
  return { line, error: record.error, both: [line, JSON.stringify(record.error)] };
}

describe('a value object is shown as its value', () => {
  test.each([
    ['ObjectId', new Types.ObjectId(ID), ID],
    ['Decimal of decimal.js', new Decimal('1234.56'), '1234.56'],
    ['Decimal of Prisma', new PrismaDecimal('1234.56'), '1234.56'],
    ['Decimal128', Types.Decimal128.fromString('1234.56'), '1234.56'],
    ['dayjs', dayjs(INSTANT), INSTANT],
    ['luxon', DateTime.fromISO(INSTANT, { zone: 'utc' }), INSTANT],
  ])('%s', async (_name, value, text) => {
    const { line, args } = await shown(value, { rows: [{ value }] });

    expect(args).toEqual([text, { rows: [{ value: text }] }]);
    expect(line.split(text)).toHaveLength(3);
    expect(line.length).toBeLessThan(160);
  });

  test('in a row that Prisma read', async () => {
    const { prisma } = await startPrisma();
    const data = { ...JANE, orders: { create: { total: '19.99' } } };
    const { line, args } = await shown(await prisma.user.create({ data, include: { orders: true } }));

    expect(args).toMatchObject([{ email: JANE.email, orders: [{ total: '19.99' }] }]);
    expect(line).toContain('19.99');
  });

  test('but not under the name of a secret', async () => {
    const { both } = await shown({ resetToken: new Types.ObjectId(ID), pin: new Decimal(482913) });

    for (const text of both) expect(text).not.toMatch(new RegExp(`${ID}|482913`));
  });
});

describe('a Mongoose document is shown as its fields, masked', () => {
  const fields = { _id: ID, ...JANE, devices: [{ label: 'phone', refreshToken: `${SECRET}-2` }] };

  test.each([
    ['new', async (User) => new User(fields)],
    ['read', (User) => User.create(fields).then(() => User.findById(ID))],
    ['lean', (User) => User.create(fields).then(() => User.findById(ID).lean())],
  ])('%s', async (_name, make) => {
    const { User } = await startMongoose();
    const { line, args, both } = await shown(await make(User));

    expect(args).toMatchObject([
      { _id: ID, email: JANE.email, password: '[REDACTED]', devices: [{ label: 'phone' }] },
    ]);
    for (const part of [ID, JANE.email, 'phone']) expect(line).toContain(part);
    for (const text of both) expect(text).not.toMatch(/\$__|_doc|\$isNew|activePaths/);
  });
});

test('a BullMQ job is shown with its data, and without its queue', async () => {
  const queue = await startQueue();
  await queue.add('welcome', { ...JANE, orderId: 4711 });
  const [job] = await once(
    startWorker(queue, async () => {}),
    'completed',
  );
  const { args, both } = await shown(job);

  expect(args).toMatchObject([{ name: 'welcome', data: { email: JANE.email, orderId: 4711 } }]);
  for (const text of both) {
    for (const part of ['welcome', JANE.email, '4711']) expect(text).toContain(part);
    expect(text).not.toMatch(/127\.0\.0\.1|_events|connection|scripts/);
  }
});

describe('a framework object is summed up', () => {
  async function expectSummary(value, className) {
    const { line, args } = await shown(value, 42, { title: 'Tea' });
    const note = `\\[${className}.{0,80}\\]`;

    expect(args).toEqual([expect.stringMatching(new RegExp(`^${note}$`)), 42, { title: 'Tea' }]);
    expect(line).toMatch(new RegExp(`take\\(${note}, 42, .*Tea`));
  }

  test.each([
    ['DataSource', (source) => source],
    ['\\w*EntityManager', (source) => source.manager],
    ['Repository', (source) => source.getRepository(User)],
    ['SelectQueryBuilder', (source) => source.getRepository(User).createQueryBuilder().where(JANE)],
  ])("TypeORM's %s", async (className, pick) => {
    const { dataSource, sql } = await startTypeOrm();

    await expectSummary(pick(dataSource), className);
    expect(sql).toEqual([]);
  });

  test('a Mongoose query, which is not run', async () => {
    const { User, operations } = await startMongoose();

    await expectSummary(User.find(JANE), 'Query');
    expect(operations).toEqual([]);
  });

  test('a Drizzle database', async () => {
    await expectSummary((await startDrizzle()).db, 'PgliteDatabase');
  });

  test('a BullMQ queue', async () => {
    await expectSummary(await startQueue(), 'Queue');
  });
});

describe('the condition of a query', () => {
  test('is shown as its operators and their values with TypeORM', async () => {
    const { record } = await written((it) => it.take({ id: Not(In([1, 2])), password: Not(SECRET) }));

    expect(record.args).toEqual([{ id: { not: { in: [1, 2] } }, password: '[REDACTED]' }]);
  });

  test('is summed up with Drizzle, where a value stands apart from its column', async () => {
    const { record } = await written((it) => it.take(eq(users.password, SECRET)));

    expect(record.args).toEqual(['[SQL]']);
  });
});

describe('axios', () => {
  const config = { headers: { Authorization: `Token ${SECRET}` }, proxy: false as const };

  test('a response is shown with its status and data', async () => {
    const body = { rate: 1.0825, accessToken: SECRET };
    const url = await startHttp(answering(201, body, { 'set-cookie': `sid=${SECRET}` }));
    const { args, both } = await shown(await axios.post(url, JANE, config));

    expect(args).toMatchObject([{ status: 201, data: { rate: 1.0825 } }]);
    for (const text of both) {
      for (const part of ['201', '1.0825']) expect(text).toContain(part);
      expect(text).not.toMatch(/_events|transformRequest/);
    }
  });

  test.each([
    ['axios', (url) => axios.post(url, JANE, config)],
    ['@nestjs/axios', (url) => firstValueFrom(new HttpService().post(url, JANE, config))],
  ])('a refusal through %s is shown with its status and body', async (_name, post) => {
    const url = await startHttp(answering(422, { message: 'Unknown currency', token: SECRET }));
    const { error, both } = await failed(() => post(url));

    expect(error).toMatchObject({ name: 'AxiosError', code: 'ERR_BAD_REQUEST' });
    expect(JSON.stringify(error.details)).toContain('Unknown currency');
    for (const text of both) expect(text).toMatch(/422.*Unknown currency/);
  });

  test('a broken connection is shown with its code', async () => {
    const url = await startHttp((request) => request.socket.destroy());
    const { line, error } = await failed(() => axios.get(url, config));

    expect(error.code).toBe('ECONNRESET');
    expect(line).toContain('socket hang up');
  });

  test('an error as an argument is shown without its request', async () => {
    const url = await startHttp(answering(503, {}));
    const { both } = await shown(await failureOf(() => axios.post(url, JANE, config)));

    for (const text of both) expect(text).toContain('status code 503');
  });
});

test('a failed fetch is shown with its cause', async () => {
  const url = await startHttp((request) => request.socket.destroy());
  const { line, error } = await failed(() => fetch(url));

  expect(error).toMatchObject({ message: 'fetch failed', cause: { message: 'other side closed' } });
  expect(line).toMatch(/fetch failed.*other side closed/);
});

describe("an ORM's error is shown with its reason, and without the values that were bound", () => {
  const ORMS = [
    {
      name: 'TypeORM',
      reason: /UNIQUE constraint failed: users\.email/,
      async inserter() {
        const { dataSource } = await startTypeOrm();
        return () => dataSource.manager.insert(User, { ...JANE });
      },
    },
    {
      name: 'Prisma',
      reason: /Unique constraint failed.*email/,
      async inserter() {
        const { prisma } = await startPrisma();
        return () => prisma.user.create({ data: JANE });
      },
    },
    {
      name: 'Drizzle',
      reason: /duplicate key value violates unique constraint/,
      async inserter() {
        const { db } = await startDrizzle();
        return () => db.insert(users).values(JANE);
      },
    },
    {
      name: 'Mongoose',
      reason: /E11000 duplicate key/,
      async inserter() {
        const { User } = await startMongoose();
        return () => User.create(JANE);
      },
    },
  ];

  describe.each(ORMS)('$name', ({ reason, inserter }) => {
    test('as a failure', async () => {
      const insert = await inserter();
      await insert();

      for (const text of (await failed(insert)).both) expect(text).toMatch(reason);
    });

    test('as an argument', async () => {
      const insert = await inserter();
      await insert();

      for (const text of (await shown(await failureOf(insert))).both) expect(text).toMatch(reason);
    });
  });

  test("Prisma's validation error, which quotes the query", async () => {
    const { prisma } = await startPrisma();
    const { both } = await failed(() => prisma.user.create({ data: { password: SECRET } }));

    for (const text of both) expect(text).toContain('Argument `email` is missing');
  });

  test("Mongoose's validation error", async () => {
    const { User } = await startMongoose();
    const { both } = await failed(() => User.create({ password: SECRET }));

    for (const text of both) expect(text).toContain('Path `email` is required');
  });
});

describe("class-validator's messages are shown", () => {
  class SignUp {
    @IsEmail() email: string;
    @Min(18) age: number;
    @MinLength(12) password: string;
  }
  const body = { email: 'jane', age: 7, password: SECRET };
  const MESSAGES = ['email must be an email', 'age must not be less than 18'];

  test('from ValidationPipe', async () => {
    const pipe = new ValidationPipe();
    const { line, error } = await failed(() => pipe.transform(body, { type: 'body', metatype: SignUp }));

    expect(error).toMatchObject({ name: 'BadRequestException', message: 'Bad Request Exception' });
    for (const message of MESSAGES) {
      expect(line).toContain(message);
      expect(JSON.stringify(error.details)).toContain(message);
    }
  });

  test('from its own errors in a BadRequestException, without the refused password', async () => {
    const { both } = await failed(async () => {
      throw new BadRequestException(await validate(plainToInstance(SignUp, body)));
    });

    for (const text of both) for (const message of MESSAGES) expect(text).toContain(message);
  });
});

test('aggregated errors are each shown', async () => {
  const { User } = await startMongoose();
  const url = await startHttp(answering(503, {}));
  const { line, error } = await failed(() =>
    Promise.any([axios.post(url, JANE, { proxy: false }), User.findById('nonsense')]),
  );

  expect(error.errors).toMatchObject([{ name: 'AxiosError' }, { name: 'CastError' }]);
  expect(line).toMatch(/status code 503.*Cast to ObjectId failed/);
});
