import { describe, expect, it } from '@jest/globals';
import {
  DynamoDBClient,
  ListTablesCommand,
  ReplicatedWriteConflictException,
} from '@aws-sdk/client-dynamodb';
import { BadGatewayException, Controller, Injectable } from '@nestjs/common';
import { ClientProxyFactory, MessagePattern, RpcException, Transport } from '@nestjs/microservices';
import { TRPCError } from '@trpc/server';
import { getHTTPStatusCodeFromError } from '@trpc/server/http';
import { TRPC_ERROR_CODES_BY_KEY } from '@trpc/server/rpc';
import axios from 'axios';
import * as bullmq from 'bullmq';
import { sql } from 'drizzle-orm';
import { drizzle } from 'drizzle-orm/node-postgres';
import { Kafka, logLevel } from 'kafkajs';
import { createErrorFromCode } from 'kafkajs/src/protocol/error';
import { Types } from 'mongoose';
import * as mysql from 'mysql2';
import { Advisor, currentSignal, Fallback, Retryable, TimeLimited } from 'nestjs-advisor';
import { CircuitBreaker, ResilienceAdviceModule, ResilienceControl } from 'nestjs-advisor/resilience';
import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { createServer, type AddressInfo } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { IsEmail, validateOrReject } from 'class-validator';
import OpenAI from 'openai';
import { firstValueFrom } from 'rxjs';
import { Sequelize } from 'sequelize';
import { z, ZodError } from 'zod';
import * as zodMini from 'zod/mini';
import { afterTest, bootWith, failureOf, serve } from './support/app';
import { answering, startHttp } from './support/http';
import { startMongoose } from './support/mongoose';
import { createDatabase, Note, openPool, openPrisma, openTypeOrm } from './support/postgres';
import { connection } from './support/redis';

@Injectable()
class Client {
  @Fallback({ use: () => 'spare' })
  @CircuitBreaker({ failures: 1 })
  @Retryable({ attempts: 2, delayMs: 0, http: true })
  async guarded(work: () => unknown, _argument?: unknown): Promise<unknown> {
    return work();
  }

  @Retryable({ attempts: 2, delayMs: 0 })
  async retried(work: () => unknown) {
    return work();
  }

  @TimeLimited({ ms: 20 })
  async limited(work: () => unknown) {
    return work();
  }

  @CircuitBreaker({ failures: 2, halfOpenAfterMs: 1 })
  async counted(work: () => unknown) {
    return work();
  }
}

async function start(options = {}) {
  const booted = await bootWith(Client, [], { imports: [ResilienceAdviceModule.forRoot()], options });
  const heard: string[] = [];
  booted.app.get(Advisor).onEvent(({ type }) => heard.push(type));
  return { ...booted, heard };
}

/** The types of the events that one failing call causes. */
async function eventsOf(work: () => unknown, argument?: unknown, options?: object) {
  const { it: client, heard } = await start(options);
  await client.guarded(work, argument).catch(() => undefined);
  return heard.join(' ');
}

const throwing = (error) => () => Promise.reject(error);
const OUTAGE = 'retry retry-exhausted circuit-open fallback';
const ABOUT_DATA = 'retry retry-exhausted fallback';
const ONLY_FALLBACK = 'fallback';

/** Serves TCP on a free loopback port until the test ends. */
async function listen(server) {
  await once(server.listen(0, '127.0.0.1'), 'listening');
  afterTest(() => void server.close());
  return (server.address() as AddressInfo).port;
}

describe('bad input', () => {
  const LIMITS = `ALTER TABLE accounts ADD CHECK (balance >= 0); ALTER TABLE notes ALTER text TYPE varchar(3)`;

  it.each(
    Object.entries({
      pg: (database) => {
        const pool = openPool(database);
        return (text) => pool.query(text);
      },
      TypeORM: async (database) => {
        const dataSource = await openTypeOrm(database);
        return (text) => dataSource.query(text);
      },
      Drizzle: (database) => {
        const db = drizzle(openPool(database));
        return (text) => db.execute(sql.raw(text));
      },
      Sequelize: (database) => {
        const sequelize = new Sequelize(database.url, { logging: false });
        afterTest(() => sequelize.close());
        return (text) => sequelize.query(text);
      },
      Prisma: (database) => {
        const prisma = openPrisma(database);
        return (text) => prisma.$executeRawUnsafe(text);
      },
    }),
  )('to PostgreSQL through %s', async (_, open) => {
    const query = await open(await createDatabase(LIMITS));
    expect(await eventsOf(() => query(`SELECT * FROM accounts WHERE id = 'undefined'`))).toBe(ONLY_FALLBACK);
    expect(await eventsOf(() => query(`INSERT INTO notes (text) VALUES ('long')`))).toBe(ONLY_FALLBACK);
    expect(await eventsOf(() => query('INSERT INTO accounts VALUES (1, -1)'))).toBe(ABOUT_DATA);
    expect(await eventsOf(() => query('SELECT * FROM missing'))).toBe(OUTAGE);
  });

  it("to Prisma's models", async () => {
    const { account, note } = openPrisma(await createDatabase(LIMITS));
    expect(await eventsOf(() => account.findUnique({ where: { id: 'undefined' } }))).toBe(ONLY_FALLBACK);
    expect(await eventsOf(() => account.findUnique({ where: { id: 2 ** 40 } }))).toBe(ONLY_FALLBACK);
    expect(await eventsOf(() => note.findMany({ skip: -10 }))).toBe(ONLY_FALLBACK);
    expect(await eventsOf(() => note.create({ data: { text: 'long' } }))).toBe(ONLY_FALLBACK);
    expect(await eventsOf(() => account.create({ data: { id: 1, balance: -1 } }))).toBe(ABOUT_DATA);
  });

  it('to Mongoose', async () => {
    const { User } = await startMongoose();
    expect(await eventsOf(() => User.findById('undefined'))).toBe(ONLY_FALLBACK);
    expect(await eventsOf(() => User.create({}))).toBe(ONLY_FALLBACK);
    expect(await eventsOf(() => new Types.ObjectId('undefined'))).toBe(ONLY_FALLBACK);
  });

  it.each([
    ['ER_DATA_TOO_LONG', 1406, '22001', ONLY_FALLBACK],
    ['ER_TRUNCATED_WRONG_VALUE_FOR_FIELD', 1366, 'HY000', ONLY_FALLBACK],
    ['WARN_DATA_TRUNCATED', 1265, '01000', ONLY_FALLBACK],
    ['ER_WRONG_VALUE_FOR_TYPE', 1411, 'HY000', ONLY_FALLBACK],
    ['ER_CHECK_CONSTRAINT_VIOLATED', 3819, 'HY000', ABOUT_DATA],
    ['ER_CON_COUNT_ERROR', 1040, '08004', OUTAGE],
  ])(
    "that mysql2 reports as %s, from a server that sends only the error's packet",
    async (code, errno, state, events) => {
      const payload = Buffer.from([0xff, errno & 0xff, errno >> 8, ...Buffer.from(`#${state}Refused`)]);
      const packet = Buffer.from([payload.length, 0, 0, 0, ...payload]);
      const port = await listen(createServer((socket) => socket.resume().end(packet)));
      const error = await failureOf(() =>
        once(
          mysql.createConnection({ host: '127.0.0.1', port }).on('error', () => {}),
          'connect',
        ),
      );
      expect(error).toMatchObject({ code, sqlState: state });
      expect(await eventsOf(throwing(error))).toBe(events);
    },
  );

  it('to class-validator, TypeORM and Sequelize, which refuse it themselves', async () => {
    class Signup {
      @IsEmail() email = 'undefined';
    }
    const notes = (await openTypeOrm(await createDatabase())).getRepository(Note);
    const email = { type: 'TEXT', validate: { isEmail: true } };
    const users = new Sequelize({ dialect: 'postgres' }).define('user', { email });
    for (const work of [
      () => validateOrReject(new Signup()),
      () => notes.update(1, {}),
      () => notes.find({ skip: NaN }),
      () => notes.find({ order: { nope: 'ASC' } as any }),
      () => users.bulkCreate([{ email: 'undefined' }], { validate: true }),
    ]) {
      expect(await eventsOf(work)).toBe(ONLY_FALLBACK);
    }
  });

  it.each(['Gateway Timeout', 'Service Unavailable', 'connect ECONNREFUSED 127.0.0.1:5432'])(
    'is not "%s" from the catch-all filter of a microservice',
    async (message) => expect(await eventsOf(throwing({ status: 'error', message }))).toBe(OUTAGE),
  );

  it('to Zod', async () => {
    expect(await eventsOf(() => z.uuid().parse('undefined'))).toBe(ONLY_FALLBACK);
    expect(await eventsOf(() => zodMini.uuid().parse('undefined'))).toBe(ONLY_FALLBACK);
  });

  it("is not what an upstream's bad answer is, once the app says so", async () => {
    const cause = z.uuid().safeParse('undefined').error;
    expect(await eventsOf(throwing(new BadGatewayException('Bad answer', { cause })))).toBe(OUTAGE);
    const classifyError = (error) => (error instanceof ZodError ? 'temporary' : undefined);
    expect(await eventsOf(throwing(cause), undefined, { classifyError })).toBe(OUTAGE);
  });

  it('neither hides an outage nor ends it', async () => {
    const { app, it: client, heard } = await start();
    const badInput = () => z.uuid().parse('undefined');
    const down = throwing(new Error('down'));
    const state = () =>
      app
        .get(ResilienceControl)
        .circuits()
        .find(({ name }) => name === 'Client#counted')!.state;
    for (const work of [down, badInput, down]) await failureOf(() => client.counted(work));
    expect(heard).toContain('circuit-open');
    await sleep(20);
    expect(await failureOf(() => client.counted(badInput))).toBeInstanceOf(ZodError);
    expect(state()).not.toBe('closed');
    await client.counted(() => 'up');
    expect(state()).toBe('closed');
  });
});

it('a refusal over NATS is an answer, unlike a bug or a dead service', async () => {
  @Controller()
  class Items {
    @MessagePattern('missing') missing() {
      throw new RpcException('No such item');
    }
    @MessagePattern('broken') broken() {
      throw new Error('A bug');
    }
  }
  if (!process.env.NATS_PORT) throw new Error('This needs nats-server on the PATH.');
  const nats: any = { transport: Transport.NATS, options: { servers: `127.0.0.1:${process.env.NATS_PORT}` } };
  let service;
  await serve([], {
    controllers: [Items],
    configure: (app) => (service = app.connectMicroservice(nats)).listen(),
  });
  await service.unwrap().flush();
  const proxy = ClientProxyFactory.create(nats);
  afterTest(() => proxy.close());
  const asking = (pattern) => () => firstValueFrom(proxy.send(pattern, {}));

  expect(await eventsOf(asking('missing'))).toBe(ONLY_FALLBACK);
  expect(await eventsOf(asking('broken'))).toBe(OUTAGE);
  await service.unwrap().drain();
  expect(await eventsOf(asking('missing'))).toBe(OUTAGE);
});

describe.each(
  Object.entries({
    fetch: (url, signal) => fetch(url, { signal }),
    axios: (url, signal) => axios.get(url, { proxy: false, signal }),
    "axios's fetch adapter": (url, signal) => axios.get(url, { adapter: 'fetch', signal }),
    "Node's timers": (_url, signal) => sleep(60_000, undefined, { signal }),
  }),
)('a signal that is passed to %s', (_, request) => {
  /** Runs a request that the server never answers, and aborts it once it is under way. */
  async function eventsOfAbort(reason, argumentFor = (_signal): unknown => undefined) {
    const url = await startHttp(() => undefined);
    const controller = new AbortController();
    const work = () => {
      setTimeout(() => controller.abort(reason), 10);
      return request(url, controller.signal);
    };
    return eventsOf(work, argumentFor(controller.signal));
  }

  it('is no failure when the caller aborts it', async () => {
    expect(await eventsOfAbort(undefined)).toBe(ONLY_FALLBACK);
    expect(await eventsOfAbort(new Error('The user left'), (signal) => signal)).toBe(ONLY_FALLBACK);
    expect(await eventsOfAbort('The user left', (signal) => ({ signal }))).toBe(ONLY_FALLBACK);
  });

  it('is one when it times out', async () => {
    const url = await startHttp(() => undefined);
    expect(await eventsOf(() => request(url, AbortSignal.timeout(10)))).toBe(OUTAGE);
    expect(await eventsOfAbort('timeout', (signal) => signal)).toBe(OUTAGE);
    const { it: client, heard } = await start();
    await client.guarded(() => client.limited(() => request(url, currentSignal())));
    expect(heard.filter((type) => type !== 'timeout').join(' ')).toBe(OUTAGE);
  });
});

it("axios's own timeout counts", async () => {
  const url = await startHttp(() => undefined);
  for (const adapter of ['http', 'fetch']) {
    expect(await eventsOf(() => axios.get(url, { adapter, proxy: false, timeout: 10 }))).toBe(OUTAGE);
  }
});

it("OpenAI's abort error, which has no reason, is judged by the signal among the arguments", async () => {
  const openAi = new OpenAI({ baseURL: await startHttp(() => undefined), apiKey: 'test', maxRetries: 0 });
  const asking = (signal) => () => openAi.models.retrieve('small', { signal });
  const [aborted, timed] = [AbortSignal.abort(), AbortSignal.timeout(10)];
  expect(await eventsOf(asking(aborted), aborted)).toBe(ONLY_FALLBACK);
  expect(await eventsOf(asking(timed), timed)).toBe(OUTAGE);
});

it('a 304 that axios rejects is an answer', async () => {
  const url = await startHttp((_, response) => response.writeHead(304).end());
  expect(await eventsOf(() => axios.get(url, { proxy: false }))).toBe(ONLY_FALLBACK);
});

it("AWS's 400 with $retryable is retried", async () => {
  const __type = 'com.amazonaws.dynamodb.v20120810#ReplicatedWriteConflictException';
  const endpoint = await startHttp(answering(400, { __type }));
  const credentials = { accessKeyId: 'test', secretAccessKey: 'test' };
  const dynamo = new DynamoDBClient({ endpoint, region: 'eu-west-1', credentials, maxAttempts: 1 });
  afterTest(() => dynamo.destroy());
  const error = await failureOf(() => dynamo.send(new ListTablesCommand({})));
  expect(error).toBeInstanceOf(ReplicatedWriteConflictException);
  expect(error).toMatchObject({ $retryable: {}, $metadata: { httpStatusCode: 400 } });
  expect(await eventsOf(throwing(error))).toBe(OUTAGE);
});

it('kafkajs says what to retry, and a dead broker counts', async () => {
  const [leaderNotAvailable, messageTooLarge] = [5, 10].map(createErrorFromCode);
  expect(await eventsOf(throwing(leaderNotAvailable))).toBe(OUTAGE);
  expect(await eventsOf(throwing(messageTooLarge))).toBe('circuit-open fallback');

  const brokers = [`127.0.0.1:${await listen(createServer((socket) => socket.destroy()))}`];
  const admin = new Kafka({ brokers, logLevel: logLevel.NOTHING, retry: { retries: 0 } }).admin();
  afterTest(() => admin.disconnect());
  expect(await eventsOf(() => admin.connect())).toBe('circuit-open fallback');
});

describe('BullMQ', () => {
  it.each(['DelayedError', 'WaitingError', 'WaitingChildrenError', 'RateLimitError', 'UnrecoverableError'])(
    'gets its %s',
    async (name) => expect(await eventsOf(throwing(new bullmq[name]()))).toBe(''),
  );

  it("gets the app's subclass of one", async () => {
    class BadPayloadError extends bullmq.UnrecoverableError {}
    expect(await eventsOf(throwing(new BadPayloadError()))).toBe('');
  });

  it('runs a job that its processor has delayed once, and keeps it', async () => {
    const { it: client, heard } = await start();
    const queue = new bullmq.Queue(randomUUID(), { connection });
    afterTest(() => queue.close());
    await queue.add('later', {});
    let runs = 0;
    const worker = new bullmq.Worker(
      queue.name,
      (job, token) =>
        client.guarded(async () => {
          runs++;
          await job.moveToDelayed(Date.now() + 600_000, token);
          throw new bullmq.DelayedError();
        }),
      { connection },
    );
    while ((await queue.getDelayedCount()) === 0) await sleep(5);
    await worker.close();
    expect([runs, heard, await queue.getDelayedCount()]).toEqual([1, [], 1]);
  });
});

it.each(Object.keys(TRPC_ERROR_CODES_BY_KEY))("tRPC's %s is judged by its status", async (code: any) => {
  const error = new TRPCError({ code });
  const status = getHTTPStatusCodeFromError(error);
  const tryLater = status === 408 || status === 429;
  expect(await eventsOf(throwing(error))).toBe(
    status >= 500 ? OUTAGE : tryLater ? 'retry retry-exhausted' : '',
  );
  const { it: client, heard } = await start();
  await failureOf(() => client.retried(throwing(error)));
  expect(heard.includes('retry')).toBe(status >= 500 || tryLater);
});
