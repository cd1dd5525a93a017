import { describe, expect, it, jest } from '@jest/globals';
import { ConsoleLogger, Controller, ForbiddenException, Get, Req, Scope } from '@nestjs/common';
import { CallLogger, Loggable } from 'nestjs-advisor';
import { ClsModule, UseCls } from 'nestjs-cls';
import { lastValueFrom, of, throwError } from 'rxjs';
import { boot, bootWith, fail, LogRecorder, serve, thrownBy } from '../../support/app.js';

async function logging(options = {}, setup = {}, providers: any[] = []) {
  class Account {
    @Loggable(options) deposit(..._args) {
      return 'done';
    }
    @Loggable(options) run(body) {
      return body();
    }
    @Loggable(options) login(email, /* ( */ password = ')', { ip } = { ip: 0 }, ...apiKeys) {
      throw new Error(`${email} may not use ${password} from ${ip} with ${apiKeys}`);
    }
  }
  const { app, it: account, logs, errors } = await bootWith(Account, providers, setup);
  logs.entries.length = 0;
  const printed = (...args) => (
    account.deposit(...args),
    /deposit\((.*)\)?$/s.exec(logs.entries.at(-1)!.message)![1].replace(/\)$/, '')
  );
  return { app, account, logs, errors, printed };
}

describe('@Loggable', () => {
  it("logs the call, with the receiver's id", async () => {
    const { account, logs } = await logging();
    account.deposit(300, 'Jane Doe');
    Object.assign(account, { id: 42 }).deposit();
    expect(logs.entries).toEqual([
      { level: 'log', message: 'Called: Account#deposit(300, "Jane Doe")', rest: ['Account'] },
      { level: 'log', message: '[id=42] Called: Account#deposit()', rest: ['Account'] },
    ]);
  });

  it.each([
    ['sync', (value) => value, fail, (result) => result],
    ['Promise', async (value) => value, async () => fail(), (result) => result],
    ['Observable', of, () => throwError(() => new Error('boom')), lastValueFrom],
  ])('logs the result or the failure of a %s method', async (_, succeeding: any, failing, settle: any) => {
    const { account, logs } = await logging({
      result: true,
      args: false,
      level: 'debug',
      tag: (call) => call.methodName,
    });
    await settle(account.run(() => succeeding({ a: [1] })));
    await expect((async () => settle(account.run(failing)))()).rejects.toThrow('boom');
    expect(logs.at('debug').slice(0, 2)).toEqual([
      '[run] Called: Account#run(...)',
      '[run] Result: Account#run(...) => { a: [1] }',
    ]);
    expect(logs.at('error')).toEqual(['[run] Failed: Account#run(...) => Error: boom']);
    expect(logs.entries.at(-1)!.rest[0]).toMatch(/^Error: boom\n {4}at /);
  });

  it('puts a tag after the id', async () => {
    const { account, logs } = await logging({ tag: () => 'eu' });
    Object.assign(account, { id: 42 }).deposit();
    expect(logs.at('log')).toEqual(['[id=42] [eu] Called: Account#deposit()']);
  });

  it('drops foreign frames with cleanStack', async () => {
    for (const cleanStack of [false, true]) {
      const { account, logs } = await logging({ cleanStack });
      thrownBy(() => account.run(fail));
      const [stack] = logs.entries.at(-1)!.rest;
      expect(stack).toContain('loggable.spec.ts');
      expect(/node_modules|engine/.test(stack)).toBe(!cleanStack);
    }
  });

  it('takes app-wide defaults, which a decorator overrides', async () => {
    const { account, logs } = await logging(
      { args: true },
      { options: { loggable: { level: 'warn', args: false } } },
    );
    account.deposit(1);
    expect(logs.at('warn')).toEqual(['Called: Account#deposit(1)']);
  });

  it.each([Scope.DEFAULT, Scope.TRANSIENT])(
    'writes to the provider that logger names (scope %d)',
    async (scope) => {
      const own = new LogRecorder();
      const { account, logs } = await logging({ logger: 'own' }, {}, [
        { provide: 'own', useFactory: () => own, scope },
      ]);
      account.deposit();
      expect([own.at('log'), logs.entries]).toEqual([['Called: Account#deposit()'], []]);
    },
  );

  it.each([
    [{ level: 'loud' }, /"level" must be one of/],
    [{ redactArgs: [-1] }, /"redactArgs" must be/],
    [{ reslt: true }, /Did you mean "result"/],
    [{ logger: 'absent' }, /no module provides absent/],
    [{ logger: 'number' }, /with the methods log and error/],
  ])('refuses %j at bootstrap', async (options, message) => {
    await expect(logging(options, {}, [{ provide: 'number', useValue: 1 }])).rejects.toThrow(message);
  });

  it('formats nothing for a level that is off', async () => {
    const tag = jest.fn();
    const { app, account } = await logging({ level: 'debug', tag });
    for (const logger of [new ConsoleLogger('', { logLevels: ['error'] }), false as const]) {
      app.useLogger(logger);
      account.deposit();
    }
    expect(tag).not.toHaveBeenCalled();
  });

  it('reports its own fault, and never fails the call', async () => {
    const { account, errors } = await logging({ tag: () => fail(new ForbiddenException()) });
    expect(account.deposit()).toBe('done');
    expect(errors).toEqual([expect.objectContaining({ adviceName: 'CallLogger', phase: 'before' })]);
  });

  it("does not recurse through an app's own logger under a pointcut", async () => {
    const lines: string[] = [];
    class AppLogger {
      log(line) {
        lines.push(line);
      }
      error() {}
      warn() {}
    }
    class Shop {
      buy() {}
    }
    const app = await boot([AppLogger, Shop], {
      options: { pointcuts: [{ advice: CallLogger, classes: /./ }] },
    });
    app.useLogger(app.get(AppLogger));
    app.get(Shop).buy();
    expect(lines).toEqual(['Called: Shop#buy()']);
  });
});

describe('secrets', () => {
  it.each([
    'password',
    'PASS_WORD',
    'accessToken',
    'client-secret',
    'Authorization',
    'set-cookie',
    'X-Api-Key',
    'api_key',
    'userPin',
  ])('are masked under the key %s, wherever it sits', async (key) => {
    const { printed } = await logging();
    const argument = {
      deep: [{ [key]: 'hunter2', shipping: 'kept' }],
      map: new Map([[key, 'hunter2']]),
      pairs: [[key, 'hunter2']],
    };
    const line = printed(
      argument,
      Object.assign(new Error('e'), { [key]: 'hunter2' }),
      `a?${key}=hunter2&b=kept`,
    );
    expect(line).not.toContain('hunter2');
    expect(line.match(/kept/g)).toHaveLength(2);
    expect(argument.deep[0][key]).toBe('hunter2');
  });

  it.each([
    'postgres://me:hunter2@db/x',
    'Bearer hunter2abc',
    '{"password":"a hunter2"}',
    'Cookie: a=1; b=hunter2',
  ])('are masked in the text %s', async (text) =>
    expect((await logging()).printed(text)).not.toContain('hunter2'),
  );

  it('are masked by parameter name, and where the error repeats them', async () => {
    const { account, logs } = await logging();
    expect(() => account.login('jane', 'hunter2', { ip: 1 }, 'key-one', 'key-two')).toThrow('hunter2');
    expect(logs.at('log')).toEqual([
      'Called: Account#login("jane", [REDACTED], { ip: 1 }, [REDACTED], [REDACTED])',
    ]);
    expect(logs.at('error')[0]).toContain('jane may not use [REDACTED]');
    expect(JSON.stringify(logs.entries)).not.toMatch(/hunter2|key-one|key-two/);
  });

  it('are masked by parameter name under a decorator that replaces the function', async () => {
    class Auth {
      @Loggable() @UseCls() async login(_email, _password) {}
    }
    const { it: auth, logs } = await bootWith(Auth, [], { imports: [ClsModule.forRoot()] });
    await auth.login('jane', 'hunter2');
    expect(logs.matching(/Called/)).toEqual(['Called: Auth#login("jane", [REDACTED])']);
  });

  it("are masked where only the method's name gives them away", async () => {
    @Loggable({ result: true, level: 'debug' })
    class Auth {
      setPassword(_value) {}
      issueToken(_user) {
        return 'hunter2';
      }
    }
    const { it: auth, logs } = await bootWith(Auth);
    auth.setPassword('hunter2');
    auth.issueToken('jane');
    expect(logs.at('debug').slice(1)).toEqual([
      'Result: Auth#setPassword([REDACTED]) => undefined',
      'Called: Auth#issueToken("jane")',
      'Result: Auth#issueToken("jane") => [REDACTED]',
    ]);
  });

  it('are masked in results, by redact and by redactArgs', async () => {
    const { account, logs, printed } = await logging({
      result: true,
      redact: ['date_of_birth'],
      redactArgs: [1],
    });
    printed({ dateOfBirth: 1, name: 'x' }, { any: 'thing' });
    expect(logs.at('log')[0]).toBe(
      'Called: Account#deposit({ dateOfBirth: [REDACTED], name: "x" }, [REDACTED])',
    );
    account.run(() => ({ token: 'abc' }));
    expect(logs.at('log').at(-1)).toMatch(/=> { token: \[REDACTED\] }$/);
  });
});

describe('formatting', () => {
  it('copes with any value, and runs none of its code', async () => {
    const touched = jest.fn();
    class Point {
      x = 1;
      toJSON() {
        return touched();
      }
    }
    const cycle: any = {
      get lazy() {
        return touched();
      },
    };
    cycle.self = cycle;
    const { printed } = await logging();
    const trap = new Proxy({}, new Proxy({}, { get: () => touched }));
    expect(
      printed(
        cycle,
        10n,
        Buffer.alloc(5e7),
        trap,
        new Point(),
        new Date(0),
        new Set([1]),
        Symbol('s'),
        fail,
        /a/,
      ),
    ).toBe(
      '{ lazy: [Getter], self: [Circular] }, 10n, [Buffer: 50000000 bytes], [Proxy], Point { x: 1 }, ' +
        '1970-01-01T00:00:00.000Z, [1], Symbol(s), [Function fail], /a/',
    );
    expect(touched).not.toHaveBeenCalled();
  });

  it('escapes control characters in values, keys, ids and errors', async () => {
    const { account, logs } = await logging();
    const forged = 'a\n    at b\r\u001b[31m\u2028\u0085';
    Object.assign(account, { id: forged }).deposit(forged, { [forged]: 1 });
    thrownBy(() => account.run(() => fail(new Error(forged))));
    const header = logs.entries.at(-1)!.rest[0].split('\n')[0];
    for (const text of [...logs.matching(/./), header]) expect(text).toMatch(/^[ -~]+31m[ -~]+$/);
  });

  it('bounds the size of a line', async () => {
    const { account, logs } = await logging({ result: true });
    let deep = {};
    for (let level = 0; level < 20_000; level++) deep = { deep, again: deep };
    const huge = [
      '€'.repeat(1e6),
      '\0'.repeat(1e6),
      new Array(1e9),
      deep,
      2n ** 100_000n,
      Object.fromEntries(Array(5000).fill(1).entries()),
    ];
    for (const value of huge) account.run(() => value);
    account.deposit(...huge, ...Array(1000).fill('many'));
    thrownBy(() => account.run(() => fail(new Error('x'.repeat(1e6)))));
    expect(logs.entries).toHaveLength(16);
    for (const { message } of logs.entries) expect(Buffer.byteLength(message)).toBeLessThan(2100);
  });

  it('sums up an Express request', async () => {
    @Controller()
    class Routes {
      @Get() @Loggable() get(@Req() _request) {}
    }
    const { get, logs } = await serve([], { controllers: [Routes] });
    await get('/?token=hunter2', { headers: { authorization: 'hunter2' } });
    expect(logs.matching(/Called/)).toEqual(['Called: Routes#get([IncomingMessage GET /?token=[REDACTED]])']);
  });
});
