import { describe, expect, it } from '@jest/globals';
import { DynamoDBClient, ListTablesCommand } from '@aws-sdk/client-dynamodb';
import { Injectable } from '@nestjs/common';
import { APICallError, RetryError } from 'ai';
import axios from 'axios';
import { Advisor, currentSignal, Fallback, Retryable, TimeLimited } from 'nestjs-advisor';
import { CircuitBreaker, ResilienceAdviceModule, ResilienceControl } from 'nestjs-advisor/resilience';
import { errAsync, okAsync, ResultAsync } from 'neverthrow';
import { Readable } from 'node:stream';
import { text } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import OpenAI from 'openai';
import Stripe from 'stripe';
import { afterTest, bootWith, failureOf } from './support/app';
import { startDrizzle, users } from './support/drizzle';
import { answering, startHttp } from './support/http';
import { startKnex } from './support/knex';
import { Author, startMikroOrm } from './support/mikro-orm';
import { startMongoose } from './support/mongoose';
import { startPrisma } from './support/prisma';
import { startSequelize } from './support/sequelize';
import { startTypeOrm, User } from './support/typeorm';

@Injectable()
class Client {
  @Fallback({ use: () => 'spare' })
  @CircuitBreaker({ failures: 1 })
  @Retryable({ attempts: 2, delayMs: 0, http: true })
  async guarded(work: () => unknown, _body?: unknown): Promise<unknown> {
    return work();
  }

  @TimeLimited({ ms: 200 })
  async limited(work: () => unknown) {
    return work();
  }

  @Retryable({ delayMs: 0, whenResult: (result) => result.isErr() })
  retried(work: () => ResultAsync<number, string>): ResultAsync<number, string> {
    return work();
  }

  @CircuitBreaker({ failures: 1, whenResult: (result) => result.isErr() })
  async counted(work: () => ResultAsync<number, string>) {
    return work();
  }
}

async function start() {
  const booted = await bootWith(Client, [], { imports: [ResilienceAdviceModule.forRoot()] });
  const heard: any[] = [];
  booted.app.get(Advisor).onEvent((event) => heard.push(event));
  return { ...booted, heard };
}

/** The types of the events that one failing call causes. */
async function eventsOf(work: () => unknown) {
  const { it: client, heard } = await start();
  await client.guarded(work).catch(() => undefined);
  return heard.map(({ type }) => type).join(' ');
}

const OUTAGE = 'retry retry-exhausted circuit-open fallback';
const ABOUT_DATA = 'retry retry-exhausted fallback';

function dynamoAt(endpoint) {
  process.env.AWS_EC2_METADATA_DISABLED = 'true';
  const credentials = { accessKeyId: 'test', secretAccessKey: 'test' };
  const dynamo = new DynamoDBClient({ endpoint, region: 'eu-west-1', credentials, maxAttempts: 1 });
  afterTest(() => dynamo.destroy());
  return () => dynamo.send(new ListTablesCommand({}), { abortSignal: currentSignal() });
}
const openAiAt = (baseURL) => () =>
  new OpenAI({ baseURL, apiKey: 'test', maxRetries: 0 }).models.retrieve('small', {
    signal: currentSignal(),
  });
const axiosAt = (url) => () => axios.get(url, { proxy: false, signal: currentSignal() });
const stripeAt = (url) => () =>
  new Stripe('sk_test', {
    host: '127.0.0.1',
    port: new URL(url).port,
    protocol: 'http',
    maxNetworkRetries: 0,
    telemetry: false,
  }).customers.retrieve('cus');

describe("an ORM's missing row or broken constraint is retried, and opens no circuit", () => {
  const ann = { email: 'ann@example.com' };
  it.each(
    Object.entries({
      async Prisma() {
        const { prisma } = await startPrisma();
        await prisma.user.create({ data: ann });
        return [
          () => prisma.user.findUniqueOrThrow({ where: { id: 9 } }),
          () => prisma.user.create({ data: ann }),
        ];
      },
      async TypeORM() {
        const repository = (await startTypeOrm()).dataSource.getRepository(User);
        await repository.insert({ ...ann });
        return [() => repository.findOneByOrFail({ id: 9 }), () => repository.insert({ ...ann })];
      },
      async MikroORM() {
        const { em } = await startMikroOrm();
        const insert = () => em.insert(Author, { name: 'Ann', ...ann } as any);
        await insert();
        return [() => em.findOneOrFail(Author, 9), insert];
      },
      async Sequelize() {
        const model = (await startSequelize()).User;
        await model.create(ann);
        return [() => model.findByPk(9, { rejectOnEmpty: true }), () => model.create(ann)];
      },
      async Knex() {
        const { knex } = await startKnex();
        await knex('users').insert({ name: 'ann' });
        return [() => knex('users').insert({ name: 'ann' })];
      },
      async Drizzle() {
        const { db } = await startDrizzle();
        await db.insert(users).values(ann);
        return [() => db.insert(users).values(ann)];
      },
      async Mongoose() {
        const model = (await startMongoose()).User;
        return [() => model.findOne(ann).orFail()];
      },
    }),
  )('%s', async (_, failingQueries) => {
    for (const query of await failingQueries()) expect(await eventsOf(query)).toBe(ABOUT_DATA);
  });

  it('unlike a missing table', async () => {
    const { knex } = await startKnex();
    expect(await eventsOf(() => knex('nothing').select())).toBe(OUTAGE);
  });
});

it.each([
  ['ProvisionedThroughputExceededException', OUTAGE],
  ['ThrottlingException', OUTAGE],
  ['ResourceNotFoundException', ''],
])("DynamoDB's 400 with %s", async (type, events) => {
  const url = await startHttp(answering(400, { __type: `com.amazonaws.dynamodb.v20120810#${type}` }));
  expect(await eventsOf(dynamoAt(url))).toBe(events);
});

const aiError = (statusCode, responseHeaders) =>
  new APICallError({ message: 'no', url: '', requestBodyValues: {}, statusCode, responseHeaders });

describe.each([
  ...Object.entries({ OpenAI: openAiAt, Stripe: stripeAt, axios: axiosAt, DynamoDB: dynamoAt }).map(
    ([name, at]) => ({
      name,
      failing: async (status, headers = {}) => at(await startHttp(answering(status, { error: {} }, headers))),
    }),
  ),
  {
    name: 'the AI SDK',
    failing:
      async (status, headers = {}) =>
      () =>
        Promise.reject(aiError(status, headers)),
  },
  {
    name: "the AI SDK's own retries",
    failing:
      async (status, headers = {}) =>
      () =>
        Promise.reject(
          new RetryError({ message: 'no', reason: 'errorNotRetryable', errors: [aiError(status, headers)] }),
        ),
  },
])('an error of $name', ({ failing }) => {
  it('is judged by its status', async () => {
    expect([await eventsOf(await failing(404)), await eventsOf(await failing(503))]).toEqual(['', OUTAGE]);
  });

  it('has its Retry-After heeded', async () => {
    const { it: client, heard } = await start();
    await client.guarded(await failing(503, { 'retry-after': '0.02' }));
    expect(heard[0]).toMatchObject({ type: 'retry', delayMs: 20 });
  });
});

it.each(Object.entries({ OpenAI: openAiAt, axios: axiosAt, DynamoDB: dynamoAt }))(
  'the abort error of %s is no late failure',
  async (_, at) => {
    const request = at(await startHttp(() => undefined));
    const { it: client, logs } = await start();
    let pending;
    await failureOf(() => client.limited(() => (pending = request())));
    await failureOf(() => pending);
    await sleep(5);
    expect(logs.at('warn')).toEqual([]);
  },
);

it('a form that has been sent is not sent again, empty', async () => {
  const bodies: string[] = [];
  const url = await startHttp(async (request, response) => {
    bodies.push(await text(request));
    response.writeHead(503).end();
  });
  // On Node, axios makes this with the form-data package.
  const form: any = axios.toFormData({});
  form.append('file', Readable.from(['contents']), 'a.txt');
  const { it: client, logs } = await start();
  await client.guarded(() => axios.post(url, form, { proxy: false }), { form });
  expect(bodies).toEqual([expect.stringContaining('contents')]);
  expect(logs.matching(/can be read only once/)).toHaveLength(1);
});

it("whenResult sees into neverthrow's ResultAsync", async () => {
  const { app, it: client } = await start();
  const results = [errAsync('first'), okAsync(2)];
  expect(
    await client
      .retried(() => results.shift()!)
      .map((n) => n * 2)
      .unwrapOr(0),
  ).toBe(4);
  let runs = 0;
  expect(await client.retried(() => errAsync(`run ${++runs}`)).match(String, String)).toBe('run 3');
  expect((await client.counted(() => errAsync('down'))).isErr()).toBe(true);
  expect(app.get(ResilienceControl).circuits()).toContainEqual({ name: 'Client#counted', state: 'open' });
});
