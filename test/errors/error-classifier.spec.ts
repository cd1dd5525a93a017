import { describe, expect, it } from '@jest/globals';
import { HttpException, InternalServerErrorException } from '@nestjs/common';
import { RpcException } from '@nestjs/microservices';
import { WsException } from '@nestjs/websockets';
import {
  AdvisorError,
  AdvisorModule,
  CallTimeoutError,
  currentSignal,
  Fallback,
  Retryable,
  TimeLimited,
} from 'nestjs-advisor';
import { CircuitBreaker, ResilienceAdviceModule, ResilienceControl } from 'nestjs-advisor/resilience';
import { once } from 'node:events';
import { fail, rejectionOf, sleep } from '../support/app.js';
import { KINDS, methodOf, methodsOf, WAITING_KINDS } from '../support/kinds.js';

const errorWith = (fields) => Object.assign(new Error('failed'), fields);
const grpc = (code) => errorWith({ code, details: 'no', metadata: {} });
const aws = (name) => errorWith({ name, $metadata: { httpStatusCode: 400 } });

class BusyError extends Object.getPrototypeOf(CallTimeoutError) {
  constructor() {
    super(409, 'busy');
  }
}

/** Names the built-ins that act on this error. */
async function actingOn(error, { kind = 'Promise', when = undefined as any, ...setup }: any = {}) {
  const { app, calls } = await methodsOf(
    [
      [kind, [Retryable({ delayMs: 0, when })]],
      [kind, [Retryable({ delayMs: 0, when, http: true })]],
      [kind, [CircuitBreaker({ failures: 1, when })]],
      [kind, [Fallback({ use: () => 'spare', when })]],
    ],
    { ...setup, imports: [ResilienceAdviceModule.forRoot(), ...(setup.imports ?? [])] },
  );
  const runs = [0, 0, 0, 0];
  const outcomes = await Promise.all(
    calls.map((call, index) =>
      call(() => {
        runs[index]++;
        throw error;
      }).catch((thrown) => expect(thrown).toBe(error)),
    ),
  );
  const acting = {
    retry: runs[0] > 1,
    http: runs[1] > 1,
    circuit: app.get(ResilienceControl).circuits()[0].state === 'open',
    fallback: outcomes[3] === 'spare',
  };
  return {
    acting: Object.keys(acting)
      .filter((name) => acting[name])
      .join(' '),
    logs: app.logs,
  };
}

const ALL = 'retry http circuit fallback';
const DATA = 'retry http fallback';
const named = (name) => errorWith({ name });

it.each([
  ['an unknown error', new Error(), ALL],
  ['a 404 of the app', new HttpException('no', 404), ''],
  ['a 429 of the app', new HttpException('no', 429), 'retry http'],
  ['a 500 caused by a constraint', new InternalServerErrorException('UNIQUE constraint failed'), ALL],
  ["a client's 404", errorWith({ response: { status: 404 } }), 'retry'],
  ["SendGrid's 400", errorWith({ code: 400, response: { headers: {} } }), 'retry'],
  ['a numeric code of no known kind', errorWith({ code: 404 }), ALL],
  ["MongoDB's code 6, an unreachable host", errorWith({ code: 6 }), ALL],
  ...[3, 5, 6, 7, 9, 11, 16].map((code) => [`gRPC code ${code}`, grpc(code), 'retry']),
  ...[2, 4, 13, 14].map((code) => [`gRPC code ${code}`, grpc(code), ALL]),
  ["gRPC's RESOURCE_EXHAUSTED", grpc(8), 'retry http'],
  ["gRPC's ABORTED", grpc(10), DATA],
  ['an RpcException with ABORTED', new RpcException({ code: 10 }), DATA],
  ["gRPC's CANCELLED, which may be a timeout", grpc(1), ALL],
  ['an RpcException with NOT_FOUND', new RpcException({ code: 5 }), ''],
  ['an RpcException with UNAVAILABLE', new RpcException({ code: 14 }), ALL],
  ['an RpcException with a 404', new RpcException({ statusCode: 404 }), ''],
  ['a WsException with a 403', new WsException({ status: 403 }), ''],
  ['an RpcException with only a message', new RpcException('no'), 'fallback'],
  [
    'an RpcException that passes a refusal on',
    new RpcException({ status: 'error', message: 'no' }),
    'fallback',
  ],
  ['an RpcException around an error', new RpcException(new Error('down')), ALL],
  ['a reply with a 503', { status: 'error', statusCode: 503, message: 'Service Unavailable' }, ALL],
  ["an error whose status is 'error'", errorWith({ status: 'error' }), ALL],
  ['a thrown text', 'down', ALL],
  ['a thrown undefined', undefined, ALL],
  ['a redirect', errorWith({ response: { status: 302 } }), 'fallback'],
  ['a 200 that cannot be read', errorWith({ response: { status: 200 } }), ALL],
  ['a ValidationError', named('ValidationError'), 'fallback'],
  ['an error that a ZodError caused', new Error('Bad answer', { cause: named('ZodError') }), ALL],
  ['a 500 caused by a long text', new HttpException('', 500, { cause: errorWith({ code: '22001' }) }), ALL],
  ["Prisma's long text", errorWith({ code: 'P2000' }), 'fallback'],
  ['a RateLimitError that is not of BullMQ', named('RateLimitError'), ALL],
  ['an abort with no known reason', named('AbortError'), ALL],
  ['an error that an abort caused', new Error('No answer', { cause: AbortSignal.abort().reason }), ALL],
  ...['ThrottlingException', 'RequestLimitExceeded', 'TransactionInProgressException', 'RequestTimeout'].map(
    (name) => [name, aws(name), ALL],
  ),
  ['a ValidationException', aws('ValidationException'), 'retry'],
  ["PostgreSQL's duplicate", errorWith({ code: '23505' }), DATA],
  ["PostgreSQL's deadlock", errorWith({ code: '40P01' }), ALL],
  ["MySQL's duplicate", errorWith({ code: 'ER_DUP_ENTRY', sqlState: '23000' }), DATA],
  ["MySQL's broken CHECK", errorWith({ errno: 3819, sqlState: 'HY000' }), DATA],
  ["MySQL's omitted column", errorWith({ errno: 1364, sqlState: 'HY000' }), DATA],
  ["MySQL's lock timeout", errorWith({ errno: 1205, sqlState: 'HY000' }), ALL],
  ['a broken CHECK through Sequelize', errorWith({ original: { code: '23514' } }), DATA],
  ['a duplicate through Objection', errorWith({ nativeError: { code: '23505' } }), DATA],
  ["Slack's rate limit", errorWith({ code: 'slack_webapi_rate_limited_error' }), 'retry http'],
  ["MongoDB's duplicate", errorWith({ code: 11000, message: 'E11000 duplicate key error' }), DATA],
  ["Kysely's missing row", new Error('no result'), DATA],
  ["Prisma's exhausted pool", errorWith({ code: 'P2024' }), ALL],
  ['a refusal of our own with a 409', new BusyError(), DATA],
  ['an AdvisorError', new AdvisorError(), ''],
] as [string, unknown, string][])('%s', async (_, error, acting) => {
  expect((await actingOn(error)).acting).toBe(acting);
});

describe('classifyError', () => {
  const answering = (answer) => ({ options: { classifyError: () => answer } });

  it.each(WAITING_KINDS)('decides for all three on a %s method', async (kind) => {
    expect((await actingOn(new Error(), { kind, ...answering('caller') })).acting).toBe('');
    expect((await actingOn(new HttpException('', 404), { kind, ...answering('temporary') })).acting).toBe(
      ALL,
    );
    expect((await actingOn(grpc(5), { kind, ...answering(undefined) })).acting).toBe('retry');
  });

  it("comes after a decorator's when", async () => {
    expect((await actingOn(new Error(), { when: () => true, ...answering('caller') })).acting).toBe(ALL);
    expect((await actingOn(new Error(), { when: () => false, ...answering('temporary') })).acting).toBe('');
  });

  it('cannot repeat a method whose advice failed', async () => {
    expect((await actingOn(new AdvisorError(), answering('temporary'))).acting).toBe('');
  });

  it('adds up over imports, also from a factory', async () => {
    const imports = [AdvisorModule.forRootAsync({ useFactory: () => ({ classifyError: () => 'caller' }) })];
    expect((await actingOn(new Error(), { imports, ...answering(undefined) })).acting).toBe('');
  });

  it.each([
    [() => fail(), 'Error: boom'],
    [() => 'Caller', `or undefined, not "Caller"`],
  ])('is logged and passed over when it fails', async (classifyError, message) => {
    const { acting, logs } = await actingOn(new Error(), { options: { classifyError } });
    expect([acting, logs.at('error')[0]]).toEqual([ALL, expect.stringContaining(message)]);
  });

  it('must be synchronous', () => {
    expect(() => AdvisorModule.forRoot({ classifyError: (async () => 'caller') as any })).toThrow(
      '"classifyError" must be a synchronous function',
    );
  });

  it.each(KINDS)('reaches a retry on a %s method', async (kind) => {
    const { call } = await methodOf(kind, [Retryable()], [], answering('caller'));
    let runs = 0;
    await rejectionOf(call(() => fail(new Error(`run ${++runs}`))));
    expect(runs).toBe(1);
  });
});

it.each(
  [
    ['a class that is named for the abort', () => new (class APIUserAbortError extends Error {})(), 0],
    ["gRPC's CANCELLED", () => grpc(1), 0],
    ['a reason two causes down', (cause) => new Error('a', { cause: new Error('b', { cause }) }), 0],
    ['a cancelled transaction', () => aws('TransactionCanceledException'), 1],
    ['an error that is its own cause', (_, error = new Error()) => Object.assign(error, { cause: error }), 1],
  ].map(([name, make, warnings]: any) => ({ name, make, warnings })),
)('after a time limit, $name gives $warnings warnings', async ({ make, warnings }) => {
  const { call, logs } = await methodOf('Promise', [TimeLimited({ ms: 1 })]);
  await rejectionOf(
    call(async () => {
      const signal = currentSignal()!;
      await once(signal, 'abort');
      throw make(signal.reason);
    }),
  );
  await sleep();
  expect(logs.at('warn')).toHaveLength(warnings);
});
