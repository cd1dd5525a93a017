import { describe, expect, it, jest } from '@jest/globals';
import { ConsoleLogger, Logger, NotFoundException } from '@nestjs/common';
import { CallLogger, createAdvisor, Loggable } from 'nestjs-advisor';
import { defer, map, NEVER, timer } from 'rxjs';
import { bootWith, fail, LogRecorder, rejectionOf, thrownBy } from '../../support/app.js';
import { pass, useFakeTime } from '../../support/fake-time.js';

async function logging(options: object) {
  class Shop {
    @Loggable(options) run(work: () => any, ..._args) {
      return work();
    }
    @Loggable(options) async wait(ms: number, fails = false) {
      await new Promise((resolve) => setTimeout(resolve, ms));
      return fails ? fail() : 'done';
    }
  }
  const { it: shop, logs } = await bootWith(Shop);
  logs.entries.length = 0;
  useFakeTime();
  const lines = () =>
    logs.entries.map(({ level, message }) => `${level} ${message.replace(/\[Function.*?\]/, 'f')}`);
  const waited = (ms, fails?) => Promise.all([shop.wait(ms, !!fails).catch(() => {}), pass(ms)]);
  return { shop, logs, lines, waited };
}

describe('on and slowMs', () => {
  it.each([
    [{ on: 'end' }, 20, false, ['log Finished: Shop#wait(20, false) in 20 ms']],
    [{ on: 'end', result: true }, 20, false, ['log Finished: Shop#wait(20, false) in 20 ms => "done"']],
    [{ on: 'end' }, 20, true, ['error Failed: Shop#wait(20, true) in 20 ms => Error: boom']],
    [{ on: 'failure', result: true }, 20, false, []],
    [{ on: 'failure' }, 20, true, ['error Failed: Shop#wait(20, true) => Error: boom']],
    [{ on: 'failure', slowMs: 20 }, 19, false, []],
    [{ on: 'failure', slowMs: 20 }, 20, false, ['warn Slow: Shop#wait(20, false) in 20 ms']],
    [
      { on: 'end', slowMs: 20, result: true },
      30,
      false,
      ['warn Slow: Shop#wait(30, false) in 30 ms => "done"'],
    ],
    [
      { slowMs: 20, args: false },
      30,
      false,
      ['log Called: Shop#wait(...)', 'warn Slow: Shop#wait(...) in 30 ms'],
    ],
    [
      { on: 'failure', slowMs: 20, args: false },
      30,
      true,
      ['error Failed: Shop#wait(...) => Error: boom', 'warn Slow: Shop#wait(...) in 30 ms'],
    ],
  ])('%j, after %d ms (fails: %s)', async (options, ms, fails, expected) => {
    const { lines, waited } = await logging(options);
    await waited(ms, fails);
    expect(lines()).toEqual(expected);
  });

  it('time each subscription from its own start, and say when one is cancelled', async () => {
    const { shop, lines } = await logging({ on: 'end', args: false, slowMs: 100 });
    const delays = [50, 10];
    const prices = shop.run(() => defer(() => timer(delays.shift()!)));
    const endless = shop.run(() => NEVER);
    await pass(500);
    expect(lines()).toEqual([]);

    const [brief, long] = [endless.subscribe(), endless.subscribe()];
    prices.subscribe();
    await pass(5);
    prices.subscribe();
    await pass(55);
    brief.unsubscribe();
    await pass(60);
    long.unsubscribe();
    expect(lines()).toEqual([
      'log Finished: Shop#run(...) in 10 ms',
      'log Finished: Shop#run(...) in 50 ms',
      'log Cancelled: Shop#run(...) in 60 ms',
      'warn Slow: Shop#run(...) in 120 ms',
    ]);
  });

  it('time each run of a lazy query, which they do not start', async () => {
    const { shop, lines } = await logging({ on: 'end', args: false });
    const then = jest.fn((resolve: () => void) => void setTimeout(resolve, 10));
    const query = shop.run(() => ({ then, toSQL: () => '' }));
    await pass(500);
    expect(then).not.toHaveBeenCalled();
    for (const _ of [1, 2]) await Promise.all([query.then(), pass(40)]);
    expect(lines()).toEqual(Array(2).fill('log Finished: Shop#run(...) in 10 ms'));
  });

  it('give structured entries their event and duration', async () => {
    class Shop {
      @Loggable({ on: 'end', slowMs: 20, structured: true, result: true, logger: 'own' }) prices(ms) {
        return timer(ms).pipe(map(() => ({ token: 'abcd' })));
      }
    }
    const own = { log: jest.fn(), warn: jest.fn(), error: jest.fn() };
    const { it: shop } = await bootWith(Shop, [{ provide: 'own', useValue: own }]);
    useFakeTime();
    shop.prices(10).subscribe();
    shop.prices(30).subscribe();
    await pass(30);
    const common = { className: 'Shop', methodName: 'prices', result: { token: '[REDACTED]' } };
    expect(own.log.mock.calls).toEqual([
      [{ ...common, event: 'finished', args: [10], durationMs: 10 }, 'Shop'],
    ]);
    expect(own.warn.mock.calls).toEqual([[{ ...common, event: 'slow', args: [30], durationMs: 30 }, 'Shop']]);
  });

  it("show at the end the arguments as they were at the call, and a secret's old value nowhere", async () => {
    const { shop, lines } = await logging({ on: 'end' });
    const user = { name: 'Jane', password: 'hunter2' };
    const overwrite = () =>
      Object.assign(user, { name: 'X', password: 'hashed' }) && fail(new Error('hunter2'));
    thrownBy(() => shop.run(overwrite, user));
    expect(lines()).toEqual([
      'error Failed: Shop#run(f, { name: "Jane", password: [REDACTED] }) in 0 ms => Error: [REDACTED]',
    ]);
  });

  it('format nothing for a call that logs nothing', async () => {
    const touched = jest.fn(() => 'x');
    const { shop, lines } = await logging({
      on: 'failure',
      slowMs: 20,
      tag: touched,
      formatters: [[Date, touched]],
    });
    shop.run(() => new Date(), new Date());
    expect([lines(), touched.mock.calls]).toEqual([[], []]);
  });

  it('leave the stack of a method that is not timed as short as it was', async () => {
    const framesWith = async (options) => {
      const { shop } = await logging(options);
      jest.useRealTimers();
      return shop.run(() => new Error().stack);
    };
    expect(await framesWith({ on: 'failure' })).not.toContain('proceed');
    expect(await framesWith({ on: 'end' })).toContain('proceed');
  });

  it('add no frames to an async method', async () => {
    class Shop {
      @Loggable({ on: 'end' }) async stack() {
        return new Error().stack;
      }
    }
    expect(await (await bootWith(Shop)).it.stack()).not.toContain('proceed');
  });

  it.each([
    [{ on: 'never' }, /Shop#\w+.*"on" must be one of 'start', 'end', 'failure'/],
    [{ slowMs: -1 }, /"slowMs" must be a number of milliseconds/],
    [{ failureLevel: true }, /"failureLevel" must be one of .*, or false, or/],
    [{ failureLevel: async () => 'warn' }, /"failureLevel" must be .*or a synchronous function/],
  ])('refuse %j at bootstrap', async (options, message) => {
    await expect(logging(options)).rejects.toThrow(message);
  });
});

describe.each([
  ['false as failureLevel', false],
  ['a failureLevel that gives false', () => false],
])('%s', (_, failureLevel) => {
  it.each([
    [{}, ['log Called: Shop#wait(20, true)']],
    [{ on: 'end' }, []],
    [{ on: 'end', structured: true }, []],
    [{ on: 'failure', slowMs: 20 }, ['warn Slow: Shop#wait(20, true) in 20 ms']],
  ])('leaves out the Failed line with %j', async (options, expected) => {
    const { lines, waited } = await logging({ ...options, failureLevel });
    await waited(20, true);
    expect(lines()).toEqual(expected);
  });

  it('lets the error through', async () => {
    const { shop, lines } = await logging({ on: 'failure', failureLevel });
    const error = new Error('boom');
    expect(thrownBy(() => shop.run(() => fail(error)))).toBe(error);
    expect(await rejectionOf(shop.run(() => Promise.reject(error)))).toBe(error);
    expect(lines()).toEqual([]);
  });

  it('still has a rejection reported that the caller ignores', async () => {
    class Jobs {
      @Loggable({ on: 'failure', failureLevel: failureLevel as false }) add() {
        return Promise.reject(new Error('boom'));
      }
    }
    const { it: jobs, logs } = await bootWith(Jobs);
    logs.entries.length = 0;
    void jobs.add();
    await new Promise((resolve) => setImmediate(resolve));
    expect(logs.entries.map(({ message }) => message)).toEqual([
      expect.stringMatching(/^Jobs#add failed with .*boom.*its caller ignored the promise/),
    ]);
  });
});

it('needs no error method of a logger if failureLevel is false', async () => {
  class Shop {
    @Loggable({ logger: 'own', failureLevel: false }) buy() {
      fail();
    }
  }
  const log = jest.fn();
  const { it: shop } = await bootWith(Shop, [{ provide: 'own', useValue: { log } }]);
  expect(() => shop.buy()).toThrow('boom');
  expect(log.mock.calls).toEqual([['Called: Shop#buy()', 'Shop']]);
});

describe.each([
  ['a new method', 0],
  ['a busy method', 1100],
])('a level that is off, on %s', (_, earlierCalls) => {
  async function switchable() {
    class Shop {
      @Loggable({ args: false }) run(work: () => any) {
        return work();
      }
      @Loggable({ args: false }) async later(work: () => any) {
        return work();
      }
    }
    const { it: shop, app } = await bootWith(Shop);
    const lines: string[] = [];
    const stacks: unknown[] = [];
    const levels = new Set(['error']);
    app.useLogger({
      log: (line) => lines.push(line),
      error: (line, stack) => (lines.push(line), stacks.push(stack)),
      warn() {},
      isLevelEnabled: (level) => levels.has(level),
    } as any);
    for (let count = 0; count < earlierCalls; count++) await shop.later(() => shop.run(() => 1));
    return { app, shop, lines, stacks, levels };
  }

  it('is obeyed from the next call when it or the logger changes', async () => {
    const { app, shop, lines, levels } = await switchable();
    const both = () => shop.later(() => shop.run(() => 1));
    expect(await both()).toBe(1);
    levels.add('log');
    await both();
    levels.delete('log');
    await both();
    const other = new LogRecorder();
    app.useLogger(other);
    await both();
    const called = ['Called: Shop#later(...)', 'Called: Shop#run(...)'];
    expect([lines, other.entries.map(({ message }) => message)]).toEqual([called, called]);
  });

  it('still has each kind of failure logged', async () => {
    const { shop, lines } = await switchable();
    expect(() => shop.run(fail)).toThrow('boom');
    await rejectionOf(shop.later(fail));
    await rejectionOf(shop.run(async () => fail()));
    shop.run(() => defer(() => fail())).subscribe({ error() {} });
    expect(lines).toEqual(
      ['run', 'later', 'run', 'run'].map((name) => `Failed: Shop#${name}(...) => Error: boom`),
    );
  });

  it('still has a stack printed once for each outermost call', async () => {
    const { shop, stacks } = await switchable();
    const error = new Error('boom');
    for (let count = 0; count < 2; count++) await rejectionOf(shop.later(() => shop.run(() => fail(error))));
    expect(stacks.map(Boolean)).toEqual([true, false, true, false]);
  });

  it("still has a subclass's own before run", async () => {
    let runs = 0;
    class CountingLogger extends CallLogger {
      override before(call) {
        runs++;
        super.before(call);
      }
    }
    class Shop {
      @(createAdvisor(CountingLogger)()) run() {}
    }
    const { it: shop, app } = await bootWith(Shop, [CountingLogger]);
    app.useLogger(false);
    for (let count = 0; count <= earlierCalls; count++) shop.run();
    expect(runs).toBe(earlierCalls + 1);
  });
});

describe('a function as failureLevel', () => {
  it('picks the level for each error', async () => {
    const failureLevel = (error) => (error instanceof NotFoundException ? 'debug' : 'error');
    const { shop, logs } = await logging({ on: 'failure', failureLevel });
    for (const error of [new NotFoundException(), new Error()]) thrownBy(() => shop.run(() => fail(error)));
    expect(logs.entries.map(({ level }) => level)).toEqual(['debug', 'error']);
  });

  it.each([
    ['throws', () => fail(new Error('oops'))],
    ['gives no level', () => 'loud'],
    ['gives nothing', () => undefined],
    ['gives a rejected promise', () => Promise.reject(new Error('oops'))],
  ])('that %s is reported, and the failure is logged as an error', async (_, failureLevel) => {
    const { shop, lines } = await logging({ on: 'failure', args: false, failureLevel });
    expect(() => shop.run(fail)).toThrow('boom');
    expect(lines()).toEqual([
      expect.stringMatching(/^error The failureLevel of Loggable on Shop#run failed with/),
      'error Failed: Shop#run(...) => Error: boom',
    ]);
  });
});

describe("an error's stack", () => {
  const hasStack = ({ rest }) => /\n +at /.test(rest[0] ?? '');

  async function nested(inner: object = {}, providers: any[] = []) {
    class Users {
      @Loggable({ on: 'failure', ...inner }) async find(error) {
        throw error;
      }
      @Loggable({ on: 'failure' }) async get(error, wrap = (same) => same) {
        await this.find(error).catch((thrown) => fail(wrap(thrown)));
      }
    }
    const { it: users, logs } = await bootWith(Users, providers);
    logs.entries.length = 0;
    return { users, stacks: () => logs.entries.map(hasStack) };
  }

  it('is printed by the innermost call only, and again for a later call', async () => {
    const { users, stacks } = await nested();
    const error = new NotFoundException();
    await rejectionOf(users.get(error));
    await rejectionOf(users.get(error));
    expect(stacks()).toEqual([true, false, true, false]);
  });

  it("is printed once by Nest's console logger, of which each method has an instance", async () => {
    const { users } = await nested();
    Logger.overrideLogger(new Logger());
    const printed = jest.spyOn(ConsoleLogger.prototype, 'error').mockImplementation(() => {});
    await rejectionOf(users.get(new NotFoundException()));
    const stacks = printed.mock.calls.map(([, ...rest]) => hasStack({ rest }));
    printed.mockRestore();
    expect(stacks).toEqual([true, false]);
  });

  it('is printed for a new error that wraps it', async () => {
    const { users, stacks } = await nested();
    await rejectionOf(users.get(new Error('a'), (cause) => new Error('b', { cause })));
    expect(stacks()).toEqual([true, true]);
  });

  it.each([
    ['at a level without stacks', { failureLevel: 'warn' }, [false, true]],
    ['nothing', { failureLevel: false }, [true]],
    ['nothing for this error', { failureLevel: () => false }, [true]],
    ['to another logger', { logger: 'own' }, [true]],
  ])('is printed by the outer call if the inner one logged %s', async (_, inner, expected) => {
    const { users, stacks } = await nested(inner, [{ provide: 'own', useValue: new LogRecorder() }]);
    await rejectionOf(users.get(new Error('a')));
    expect(stacks()).toEqual(expected);
  });
});
