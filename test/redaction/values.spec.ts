import { describe, expect, it, jest } from '@jest/globals';
import {
  BadRequestException,
  ConsoleLogger,
  Controller,
  Get,
  HttpException,
  Logger,
  Req,
  Res,
} from '@nestjs/common';
import { FastifyAdapter } from '@nestjs/platform-fastify';
import { Loggable } from 'nestjs-advisor';
import { EventEmitter } from 'node:events';
import { createServer } from 'node:net';
import { bootWith, fail, rejectionOf, serve, thrownBy } from '../support/app.js';
import { watched } from '../support/logging.js';

const wide = (size, value: (index: number) => unknown) =>
  Object.fromEntries(Array.from({ length: size }, (_, index) => [`field${index}`, value(index)]));

describe('the room on a line', () => {
  it.each(['x', '€', '\0'])('is shared between the arguments (%j)', async (character) => {
    const context = wide(30, () => wide(30, () => character.repeat(200)));
    const { args, record } = (await watched()).given(context, 42, { name: 'Jane' }, context, 'last');
    expect(args).toContain(', 42, { name: "Jane" }, ');
    expect(args).toMatch(/, "last"$/);
    expect([record.args[1], record.args[2], record.args[4]]).toEqual([42, { name: 'Jane' }, 'last']);
  });

  it('goes to one argument if the others leave it', async () => {
    const { record } = (await watched()).given(Array(800).fill('x'.repeat(100)), { a: 1 }, {});
    expect(record.args[0]).toEqual(Array(800).fill('x'.repeat(100)));
  });

  it('goes to shallow fields first', async () => {
    const deep = wide(20, () => wide(20, () => 'x'.repeat(50)));
    const { args } = (await watched()).given({
      deep,
      a: 'x'.repeat(900),
      b: 'x'.repeat(900),
      c: 'x'.repeat(900),
      id: 7,
    });
    expect(args).toMatch(/, id: 7 }$/);
  });
});

describe('values', () => {
  class Sku {
    #code = 'A-1';
    toJSON() {
      return this.#code;
    }
  }
  class ApiToken extends Sku {}

  it.each([
    [new Sku(), '"A-1"', 'A-1'],
    [new ApiToken(), '[REDACTED]', '[REDACTED]'],
    [
      new URLSearchParams('q=a&q=b&token=abcd'),
      'URLSearchParams { q: "a", q: "b", token: [REDACTED] }',
      { q: 'a', 'q (2)': 'b', token: '[REDACTED]' },
    ],
    [
      new Headers({ accept: 'a', cookie: 'b' }),
      'Headers { accept: "a", cookie: [REDACTED] }',
      { accept: 'a', cookie: '[REDACTED]' },
    ],
    [
      new Map([
        [{ a: 1 }, 1],
        [{ a: 2 }, 2],
      ]),
      '[[{ a: 1 }, 1], [{ a: 2 }, 2]]',
      [
        [{ a: 1 }, 1],
        [{ a: 2 }, 2],
      ],
    ],
    [
      new Map<any, string>([
        [1, 'a'],
        ['1', 'b'],
      ]),
      'Map { 1: "a", 1: "b" }',
      { 1: 'a', '1 (2)': 'b' },
    ],
    [{ [Symbol('gt')]: 5 }, '{ "Symbol(gt)": 5 }', { 'Symbol(gt)': 5 }],
    [
      new (class Cart extends EventEmitter {
        items = 2;
      })(),
      'Cart { items: 2 }',
      { items: 2 },
    ],
    [new Response('', { status: 404 }), '[Response 404]', '[Response 404]'],
    [new AbortController().signal, '[AbortSignal]', '[AbortSignal]'],
    [new Logger(), '[Logger]', '[Logger]'],
  ])('are shown as a person would name them (%#)', async (value, printed, stored) => {
    const { args, record } = (await watched()).given(value);
    expect([args, record.args]).toEqual([printed, [stored]]);
  });

  it('from toJSON are guarded, masked and bounded', async () => {
    const giving = (toJSON) =>
      new (class Value {
        toJSON() {
          return toJSON(this);
        }
      })();
    const { given } = await watched();
    expect(given(giving(() => fail())).args).toBe('[Value: toJSON failed with Error: boom]');
    expect(given(giving(async () => fail())).args).toBe('[Value: toJSON gave a promise]');
    expect(given(giving(() => ({ pin: 1 }))).args).toBe('Value { pin: [REDACTED] }');
    expect(given(giving((self) => ({ self }))).args).toBe('Value { self: [Circular] }');
    expect(given(giving(() => 'x'.repeat(1e6))).args).toMatch(/^"x{300}… \(1000000 characters\)"$/);
    const endless = () => giving(() => [endless()]);
    expect(given(endless()).args).toBe('[[[[[Value]]]]]');
  });

  it("of Fastify's are summed up", async () => {
    @Controller()
    class Routes {
      @Get() @Loggable() get(@Req() _request, @Res({ passthrough: true }) _reply) {}
    }
    const { get, logs } = await serve([], { controllers: [Routes], adapter: new FastifyAdapter() });
    await get('/?token=hunter2');
    expect(logs.matching(/Called/)[0]).toMatch(
      /get\(\[_?Request GET \/\?token=\[REDACTED\]\], \[_?Reply\]\)$/,
    );
  });
});

describe('formatters', () => {
  class User {
    name = 'Jane';
    password = 'hunter2';
  }
  class Admin extends User {}
  class Owner extends Admin {}

  it('show a class and its subclasses, the nearest first, at any depth', async () => {
    const formatters = [
      [User, (user) => user.name],
      [Owner, (owner) => ({ owner: owner.name, password: owner.password })],
      [Date, (date) => date.getUTCFullYear()],
    ];
    const { args, outcome, record } = (await watched({ formatters })).returning(
      new Admin(),
      [new Admin(), new Owner()],
      new Date(0),
    );
    expect([args, outcome]).toEqual([
      '["Jane", Owner { owner: "Jane", password: [REDACTED] }], 1970',
      '"Jane"',
    ]);
    expect(record.args).toEqual([['Jane', { owner: 'Jane', password: '[REDACTED]' }], 1970]);
  });

  it('cannot show a secret, run long or fail the call', async () => {
    const shownBy = async (format) =>
      (await watched({ formatters: [[User, format]] })).given(new User()).args;
    expect(await shownBy((user) => `${user.name}/${user.password}`)).toBe('"Jane/[REDACTED]"');
    expect(await shownBy(() => 'x'.repeat(1e6))).toHaveLength(324);
    expect(await shownBy(() => new User())).toBe('User { name: "Jane", password: [REDACTED] }');
    expect(await shownBy(() => fail())).toBe('[User: its formatter failed with Error: boom]');
  });
});

describe('the reason of a failure', () => {
  it('is shown for a real fetch', async () => {
    const server = createServer().listen(0, '127.0.0.1');
    await new Promise((resolve) => server.once('listening', resolve));
    const { port } = server.address() as any;
    await new Promise((resolve) => server.close(resolve));
    const { outcome, record } = (await watched()).throwing(
      await rejectionOf(fetch(`http://127.0.0.1:${port}`)),
    );
    expect(outcome).toBe(`TypeError: fetch failed; caused by Error: connect ECONNREFUSED 127.0.0.1:${port}`);
    expect(record.error).toMatchObject({ message: 'fetch failed', cause: { code: 'ECONNREFUSED' } });
  });

  it.each([
    [
      new BadRequestException(['email must be an email']),
      'BadRequestException: Bad Request Exception ["email must be an email"]',
      { details: ['email must be an email'] },
    ],
    [
      new HttpException({ reason: 'late', token: 'abcd' }, 409),
      'HttpException: Http Exception {"reason":"late","token":"[REDACTED]"}',
      { details: { reason: 'late' } },
    ],
    [new BadRequestException('No'), 'BadRequestException: No', { message: 'No' }],
    [
      new AggregateError([new RangeError('a'), 'b'], 'All'),
      'AggregateError: All; [1] RangeError: a; [2] "b"',
      { errors: [{ name: 'RangeError' }, { name: 'NonError' }] },
    ],
    [
      new Error('a', { cause: { pin: 1234 } }),
      'Error: a; caused by { pin: [REDACTED] }',
      { cause: { name: 'NonError' } },
    ],
    [new Error('a', { cause: {} }), 'Error: a', { message: 'a' }],
    [new DOMException('Gone', 'AbortError'), 'AbortError: Gone', { name: 'AbortError' }],
  ])('is shown for %s', async (error, printed, stored) => {
    const { outcome, record } = (await watched()).throwing(error);
    expect(outcome).toBe(printed);
    expect(record.error).toMatchObject(stored);
  });

  it('is bounded, and not crowded out by a long message', async () => {
    const { throwing } = await watched();
    const circular = new Error('x'.repeat(5000), { cause: new Error('inner') });
    (circular.cause as Error).cause = circular;
    expect(throwing(circular).outcome).toMatch(/x…; caused by Error: inner; caused by …: circular$/);
    const { errors } = throwing(new AggregateError(Array(1000).fill(new Error('a')))).record.error;
    expect([errors.length, errors.at(-1).message]).toEqual([10, '991 more']);
  });
});

describe('entries', () => {
  async function logging(options) {
    class Shop {
      id = 7;
      @Loggable({ logger: 'own', result: true, ...options }) buy(order, work: () => unknown = () => 10n) {
        order.seen = true;
        return work();
      }
    }
    const logger = { log: jest.fn(), warn: jest.fn(), error: jest.fn() };
    const { it: shop } = await bootWith(Shop, [{ provide: 'own', useValue: logger }]);
    return { shop, logger };
  }
  const common = { className: 'Shop', methodName: 'buy', id: '7' };

  it('are objects with structured', async () => {
    const { shop, logger } = await logging({ structured: true, tag: () => 'eu' });
    shop.buy({ pin: 1 });
    const start = { ...common, tag: 'eu', args: [{ pin: '[REDACTED]' }] };
    expect(logger.log.mock.calls).toEqual([
      [{ event: 'called', ...start }, 'Shop'],
      [{ event: 'result', ...start, durationMs: expect.any(Number), result: '10' }, 'Shop'],
    ]);
  });

  it('keep the stack and the context in their places', async () => {
    const { shop, logger } = await logging({ structured: true, args: false });
    thrownBy(() => shop.buy({}, fail));
    const error = { name: 'Error', message: 'boom' };
    expect(logger.error.mock.calls).toEqual([
      [
        { event: 'failed', ...common, durationMs: expect.any(Number), error },
        expect.stringMatching(/^Error: boom\n {4}at /),
        'Shop',
      ],
    ]);
  });

  it('of failures have the failureLevel', async () => {
    const { shop, logger } = await logging({ failureLevel: 'warn', args: false });
    thrownBy(() => shop.buy({}, fail));
    expect(logger.warn.mock.calls).toEqual([['[id=7] Failed: Shop#buy(...) => Error: boom', 'Shop']]);
    expect(logger.error).not.toHaveBeenCalled();
    await expect(logging({ failureLevel: 'fatal' })).rejects.toThrow(/with the methods log and fatal/);
  });

  it.each([new Logger('Own'), new Logger(), new ConsoleLogger('Own')])(
    'are printed once by a logger of Nest (%#)',
    async (own) => {
      class Shop {
        @Loggable({ logger: 'own' }) buy() {}
      }
      const { app, it: shop } = await bootWith(Shop, [{ provide: 'own', useValue: own }]);
      app.useLogger(new ConsoleLogger());
      const write = jest.spyOn(process.stdout, 'write').mockReturnValue(true);
      shop.buy();
      const lines = write.mock.calls.map(([line]) => line);
      write.mockRestore();
      expect(lines).toEqual([expect.stringMatching(/\[(Own|Shop)\].*Called: Shop#buy/)]);
    },
  );
});
