import { createHash } from 'node:crypto';
import { once } from 'node:events';
import { afterEach, describe, expect, it, jest } from '@jest/globals';
import { Inject, Injectable, Module, Scope, ValidationPipe, VersioningType } from '@nestjs/common';
import { APP_GUARD, APP_INTERCEPTOR, REQUEST } from '@nestjs/core';
import { FastifyAdapter } from '@nestjs/platform-fastify';
import { DocumentBuilder, SwaggerModule } from '@nestjs/swagger';
import { Advise, Advisor, CallLogger, Exclusive, LockStore, Loggable, Retryable } from 'nestjs-advisor';
import { Inspector, InspectorModule, type InspectorOptions } from 'nestjs-advisor/inspector';
import { CircuitBreaker, ResilienceAdviceModule, ResilienceControl } from 'nestjs-advisor/resilience';
import { map, of } from 'rxjs';
import {
  adviceWith,
  boot,
  deferred,
  fail,
  rejectionOf,
  requestToCut,
  serve,
  sleep,
  thrownBy,
  until,
} from '../support/app.js';
import { shapeOf } from './support.js';

const PASSWORD = 'correct: horse é';
const basic = (password: string) => `Basic ${Buffer.from(`ada:${password}`).toString('base64')}`;
const SIGNED_IN = { authorization: basic(PASSWORD), 'x-inspector': '1' };
const READS = ['', '/map', '/status'];
const ACTIONS = ['/trip?name=feed', '/reset?name=feed', '/watch?forMs=1', '/stop?id=1'];

const Announce = adviceWith({ before: (call) => call.emit(call.args[0]) });

@Injectable()
class Rates {
  @CircuitBreaker({ name: 'feed' })
  @Retryable({ attempts: 2, delayMs: 1 })
  async rateOf(isDown = false) {
    return isDown ? fail() : 1;
  }
  @Advise(Announce, { shoe: 44, note: 'ZX-81', apiKey: 'k-1', hat: 7 })
  announce(_type: string) {}
}

async function servePage(options: InspectorOptions = {}, setup: any = {}) {
  const { providers = [], base = '/inspector', module, ...rest } = setup;
  const all = { path: 'inspector', password: PASSWORD, allowControl: true, ...options };
  const served = await serve([Rates, Announce, ...providers], {
    imports: [ResilienceAdviceModule.forRoot(), module ?? InspectorModule.forRoot(all)],
    ...rest,
  });
  const send = (method: string, route: string, headers: object = SIGNED_IN, init = {}) =>
    fetch(served.url + base + route, { method, headers: headers as any, ...init });
  const statuses = (method: string, routes: string[], headers?: object) =>
    Promise.all(routes.map(async (route) => (await send(method, route, headers)).status));
  const read = async (route: string): Promise<any> => (await send('GET', route)).json();
  const circuit = () => served.app.get(ResilienceControl).circuits()[0].state;
  return { ...served, send, statuses, read, circuit };
}

const linesIn = async (response: Response) =>
  (await response.text())
    .trim()
    .split('\n')
    .map((line) => JSON.parse(line));

afterEach(() => void jest.restoreAllMocks());

describe('the options', () => {
  it.each<[object, RegExp]>([
    [{}, /give a "password" or a "guard"/],
    [{ password: '' }, /"password" is too short/],
    [{ password: 'tiny-secret' }, /"password" is too short\. Give one of at least 12 characters\.$/],
    [{ password: 123456789012345 }, /"password" is no string/],
    [{ password: undefined, guard: { canActivate: () => true } }, /"password" is missing/],
    [{ password: PASSWORD, guard: undefined }, /"guard" is undefined/],
    [{ guard: {} }, /"guard" must be/],
    [{ password: PASSWORD, path: '' }, /"path" must be/],
    [{ password: PASSWORD, allowControl: 'false' }, /"allowControl" must be/],
  ])('fail the bootstrap with %j', async (given, message) => {
    const options = { path: 'inspector', ...given };
    expect(thrownBy(() => InspectorModule.forRoot(options)).message).toMatch(message);
    const module = InspectorModule.forRootAsync({ useFactory: async () => options });
    expect((await rejectionOf(servePage({}, { module }))).message).toMatch(message);
  });

  it('come from a factory, which may also want no page', async () => {
    const from = (options) => InspectorModule.forRootAsync({ useFactory: async () => options });
    const withPage = await servePage(
      {},
      { module: from({ path: '/a/b/', password: PASSWORD }), base: '/a/b' },
    );
    const without = await servePage({}, { module: from({ path: undefined, password: undefined }), base: '' });
    expect(await withPage.statuses('GET', READS)).toEqual([200, 200, 200]);
    expect(await without.statuses('GET', READS)).toEqual([404, 404, 404]);
    expect(without.app.get(Inspector)).toBeInstanceOf(Inspector);
  });
});

describe.each([
  ['Express', () => undefined],
  ['Fastify', () => new FastifyAdapter()],
])('on %s', (_name, adapter) => {
  it('serves every route under a prefix and versioning, past pipes and interceptors', async () => {
    const wrap = { intercept: (_context, next) => next.handle().pipe(map((data) => ({ data }))) };
    const { app, send, read, circuit } = await servePage(undefined, {
      adapter: adapter(),
      base: '/api/inspector',
      providers: [{ provide: APP_INTERCEPTOR, useValue: wrap }],
      configure: (app) =>
        app
          .setGlobalPrefix('api')
          .enableVersioning({ type: VersioningType.URI, defaultVersion: '1' })
          .useGlobalPipes(new ValidationPipe({ forbidNonWhitelisted: true, whitelist: true })),
    });
    const page = await send('GET', '');
    const script = /<script>(.*)<\/script>/s.exec(await page.text())![1];
    expect(page.headers.get('content-type')).toMatch(/^text\/html/);
    expect(page.headers.get('content-security-policy')).toContain(
      `default-src 'none'; script-src 'sha256-${createHash('sha256').update(script).digest('base64')}';`,
    );
    expect((await read('/status')).process.pid).toBe(process.pid);
    await send('POST', '/trip?name=feed');
    expect(circuit()).toBe('open');
    await send('POST', '/reset?name=feed');
    expect(circuit()).toBe('closed');

    const watch = await send('POST', '/watch?classes=rat,other&methods=RateOf&max=1&args=true');
    await app.get(Rates).rateOf(false);
    const lines = await linesIn(watch);
    expect(lines[0]).toMatchObject({ methods: 1, count: 0 });
    expect(lines.at(-1).trees).toMatchObject([{ methodName: 'rateOf', args: [false] }]);
  });

  it('asks for the password on every route, and lets no answer be stored', async () => {
    const { send, statuses, circuit } = await servePage(undefined, { adapter: adapter() });
    for (const headers of [{}, { authorization: basic('wrong') }, { authorization: 'Basic !' }]) {
      expect(await statuses('GET', READS, headers)).toEqual([401, 401, 401]);
      expect(await statuses('POST', ACTIONS, { ...headers, 'x-inspector': '1' })).toEqual([
        401, 401, 401, 401,
      ]);
    }
    expect(circuit()).toBe('closed');
    expect((await send('GET', '', {})).headers.get('www-authenticate')).toMatch(/^Basic realm/);
    for (const headers of [{}, SIGNED_IN]) {
      expect((await send('GET', '/status', headers)).headers.get('cache-control')).toMatch(/^no-store/);
    }
  });

  it("obeys the app's global guards, whose calls for the page are not watched", async () => {
    @Injectable()
    class Staff {
      canActivate(context) {
        return 'x-staff' in context.switchToHttp().getRequest().headers;
      }
    }
    const { app, statuses } = await servePage(undefined, {
      adapter: adapter(),
      providers: [{ provide: APP_GUARD, useClass: Staff }],
    });
    const watch = app.get(Inspector).watch({ classes: /./ }, { max: 1 });
    expect(await statuses('GET', READS)).toEqual([403, 403, 403]);
    expect(await statuses('POST', ACTIONS)).toEqual([403, 403, 403, 403]);
    expect(await statuses('GET', READS, { ...SIGNED_IN, 'x-staff': '1' })).toEqual([200, 200, 200]);
    await app.get(Rates).rateOf();
    expect((await watch).map(shapeOf)).toEqual(['rateOf']);
  });

  it('ends a watch when it is stopped, when the page hangs up, and at shutdown', async () => {
    const { app, url, send, logs } = await servePage(undefined, { adapter: adapter() });
    const adviceCount = () => app.get(Advisor).describe(Rates)[0].advice.length;
    const before = adviceCount();

    const stopped = await send('POST', '/watch');
    await app.get(Rates).rateOf();
    const id = /watch ([\w-]+)/.exec(logs.matching(/started the/)[0])![1];
    expect((await send('POST', `/stop?id=${id}`)).status).toBe(200);
    expect((await linesIn(stopped)).at(-1)).toMatchObject({ id, count: 1 });

    const page = requestToCut(`${url}/inspector/watch`, { method: 'POST', headers: SIGNED_IN });
    await once(page, 'response');
    expect(adviceCount()).toBe(before + 1);
    page.destroy();
    await until(() => adviceCount() === before);

    const lines = linesIn(await send('POST', '/watch'));
    await app.close();
    expect((await lines).at(-1).trees).toEqual([]);
  });

  it('serves the page with a slash at the end of its path', async () => {
    const configure = (app) => app.setGlobalPrefix('api');
    const { send } = await servePage(undefined, { adapter: adapter(), base: '/api/inspector', configure });
    for (const route of ['/', '/?from=/wiki/'])
      expect(await (await send('GET', route)).text()).toMatch(/^<!doctype/);
    expect((await send('GET', '/', {})).status).toBe(401);
  });

  it('refuses a request that names another process, and takes one that names its own or none', async () => {
    const [own, other] = [await servePage({}, { adapter: adapter() }), await servePage()];
    const [ownId, otherId] = [
      (await own.read('/status')).process.id,
      (await other.read('/status')).process.id,
    ];
    const foreign = ACTIONS.map((route) => `${route}&process=${otherId}`);
    expect(await own.statuses('POST', foreign)).toEqual([412, 412, 412, 412]);
    expect(await own.statuses('GET', [`/map?process=${otherId}`, '/map?process='])).toEqual([412, 412]);
    expect([own.circuit(), own.logs.matching(/"ada"/)]).toEqual(['closed', []]);
    await own.send('POST', `/trip?name=feed&process=${ownId}`);
    expect(own.circuit()).toBe('open');
    await own.send('POST', '/reset?name=feed');
    expect(own.circuit()).toBe('closed');
  });

  it('answers bad or oversized input with a 4xx', async () => {
    const { send, statuses } = await servePage(undefined, { adapter: adapter() });
    const bad = ['forMs=0', 'forMs=1e9', 'max=x', 'max=', 'args=1', 'other=1', `classes=${'a'.repeat(501)}`];
    const routes = bad.map((query) => `/watch?${query}`);
    expect(await statuses('POST', routes)).toEqual(bad.map(() => 400));
    expect(await statuses('POST', ['/trip', '/reset?name=%E0', '/stop?id=1'])).toEqual([404, 404, 404]);
    const headers = { ...SIGNED_IN, 'content-type': 'application/json' };
    expect((await send('POST', '/trip?name=feed', headers, { body: '{}' })).status).toBe(413);

    for (let count = 0; count < 4; count++) await send('POST', '/watch');
    expect(await statuses('POST', ['/watch'])).toEqual([409]);
  });
});

it('redirects no path that Fastify has been told to route', async () => {
  const setting = { ignoreTrailingSlash: true };
  const isFastify4 = new FastifyAdapter().getInstance().version.startsWith('4.');
  const adapter = new FastifyAdapter(isFastify4 ? setting : { routerOptions: setting });
  const { send } = await servePage(undefined, { adapter });
  expect((await send('GET', '/', SIGNED_IN, { redirect: 'manual' })).status).toBe(200);
});

it.each([
  ['classes=Rates%23rateOf', 1],
  ['methods=Rates%23rateOf', 1],
  ['classes=rates%23rateOf,Rates%23announce&methods=announce', 1],
  ['classes=Rates%23', 2],
  ['classes=Other%23rateOf', 0],
  ['classes=rateOf', 0],
  ['methods=Rates', 0],
])('watches the methods that %s names', async (query, methods) => {
  const { send } = await servePage();
  expect((await linesIn(await send('POST', `/watch?forMs=1&${query}`)))[0].methods).toBe(methods);
});

describe('access', () => {
  it.each([
    ['is typed clears', '1', 200],
    ['an open page repeats does not clear', 'page', 429],
  ])('a right password that %s the count of wrong ones', async (_case, sender, lastStatus) => {
    const { send } = await servePage();
    jest.spyOn(Date, 'now').mockReturnValue(Date.now());
    const guess = async (password: string, headers = {}) =>
      (await send('GET', '/status', { authorization: basic(password), ...headers })).status;
    for (const wrong of 'abcd') await guess(wrong);
    expect(await guess(PASSWORD, { 'x-inspector': sender })).toBe(200);
    for (const wrong of 'efgh') await guess(wrong);
    expect(await guess(PASSWORD)).toBe(lastStatus);
  });

  it('makes an address wait after five wrong passwords, and longer after each more', async () => {
    const { send, logs } = await servePage();
    let now = Date.now();
    jest.spyOn(Date, 'now').mockImplementation(() => now);
    const guess = async (password: string) => {
      const { status, headers } = await send('GET', '/status', { authorization: basic(password) });
      return [status, headers.get('retry-after')].join(' ').trim();
    };
    for (const wrong of 'aaaaaabcde') expect(await guess(wrong)).toBe('401');
    expect(await guess(PASSWORD)).toBe('429 1');
    now += 1000;
    expect([await guess('f'), await guess('g')]).toEqual(['401', '429 2']);
    now += 2000;
    expect(await guess(PASSWORD)).toBe('200');
    expect(logs.at('warn')).toEqual(['5 wrong guesses from 127.0.0.1, which now has to wait.']);
  });

  it('tells 1,000 addresses apart, makes all further ones wait together, and forgets them', async () => {
    const { app, send } = await servePage();
    app.getHttpAdapter().getInstance().set('trust proxy', true);
    let now = Date.now();
    jest.spyOn(Date, 'now').mockImplementation(() => now);
    const guess = async (client: number, password = `wrong ${client}`) => {
      const headers = {
        authorization: basic(password),
        'x-forwarded-for': `127.1.${client >> 8}.${client & 255}`,
      };
      const response = await send('GET', '/status', headers);
      await response.arrayBuffer();
      return response.status;
    };
    for (let client = 0; client < 1005; client++) expect(await guess(client)).toBe(401);
    expect([await guess(1005, PASSWORD), await guess(999, PASSWORD)]).toEqual([429, 200]);

    now += 15 * 60_000;
    for (let client = 2000; client < 2006; client++) expect(await guess(client)).toBe(401);
  }, 60_000);

  const isStaff = (request) => 'x-staff' in request.headers;
  @Injectable()
  class Unlisted {
    constructor(@Inject('isStaff') private readonly test) {}
    canActivate(context) {
      return of(this.test(context.switchToHttp().getRequest()));
    }
  }
  @Injectable({ scope: Scope.REQUEST })
  class PerRequest {
    constructor(@Inject(REQUEST) private readonly request) {}
    async canActivate() {
      return isStaff(this.request);
    }
  }
  const test = { provide: 'isStaff', useValue: isStaff };
  @Module({ providers: [test], exports: [test] })
  class StaffModule {}

  it.each<[string, any, any[], any[]]>([
    ['an object', { canActivate: (context) => isStaff(context.switchToHttp().getRequest()) }, [], []],
    ['a class', Unlisted, [], [StaffModule]],
    ['a provider', Unlisted, [Unlisted, test], []],
    ['a request-scoped provider', PerRequest, [PerRequest], []],
  ])('is decided by a guard that is %s', async (_kind, guard, providers, imports) => {
    const module = InspectorModule.forRootAsync({
      imports,
      useFactory: () => ({ path: 'inspector', guard }),
    });
    const { statuses } = await servePage({}, { module, providers });
    expect(await statuses('GET', READS, {})).toEqual([403, 403, 403]);
    expect(await statuses('GET', READS, { 'x-staff': '1' })).toEqual([200, 200, 200]);
  });

  it('fails the bootstrap with a guard that cannot be made, or is none', async () => {
    const faultWith = async (guard) =>
      (await rejectionOf(boot([], { imports: [InspectorModule.forRoot({ path: 'inspector', guard })] })))
        .message;
    expect(await faultWith(Unlisted)).toMatch(/cannot make the guard Unlisted/);
    expect(await faultWith(Rates)).toMatch(/Rates has no canActivate/);
  });

  it('needs both the password and the guard, if both are given', async () => {
    const { statuses } = await servePage({ guard: PerRequest }, { providers: [PerRequest] });
    expect(await statuses('GET', [''])).toEqual([403]);
    expect(await statuses('GET', [''], { 'x-staff': '1' })).toEqual([401]);
  });

  it('only reads without allowControl', async () => {
    const { statuses, circuit } = await servePage({ allowControl: undefined });
    expect(await statuses('GET', READS)).toEqual([200, 200, 200]);
    expect(await statuses('POST', ACTIONS)).toEqual([403, 403, 403, 403]);
    expect(circuit()).toBe('closed');
  });

  it('lets no other site act or read, even where the app allows CORS', async () => {
    const configure = (app) => app.enableCors({ origin: true, credentials: true });
    const { url, statuses, circuit } = await servePage({}, { configure });
    for (const foreign of [
      { origin: 'http://other.test' },
      { origin: 'null' },
      { 'sec-fetch-site': 'same-site' },
    ]) {
      expect(await statuses('POST', ACTIONS, { ...SIGNED_IN, ...foreign })).toEqual([403, 403, 403, 403]);
      expect(await statuses('GET', READS, { ...SIGNED_IN, ...foreign })).toEqual([200, 403, 403]);
    }
    expect(await statuses('POST', ACTIONS, { authorization: basic(PASSWORD) })).toEqual([403, 403, 403, 403]);
    expect(await statuses('GET', ACTIONS)).toEqual([404, 404, 404, 404]);
    expect(circuit()).toBe('closed');
    expect(await statuses('POST', ['/trip?name=feed'], { ...SIGNED_IN, origin: url })).toEqual([200]);
  });

  it('logs each action, with who took it', async () => {
    const { send, logs } = await servePage();
    for (const route of ACTIONS) await (await send('POST', route)).text();
    expect(logs.matching(/^"ada" at 127.0.0.1/).map((line) => line.slice(19))).toEqual([
      'tripped the circuit "feed".',
      'reset the circuit "feed".',
      expect.stringMatching(/^started the watch \S+ with {"forMs":"1"}/),
    ]);
  });

  it('keeps the routes out of Swagger', async () => {
    const { app } = await servePage();
    expect(SwaggerModule.createDocument(app, new DocumentBuilder().build()).paths).toEqual({});
  });
});

describe('what the page reads', () => {
  it("is a map without the watch, whose options follow the app's masking", async () => {
    const options = { loggable: { redact: ['shoe'] }, auditable: { redactPatterns: [/ZX-\d+/] } };
    const { app, read } = await servePage({}, { options });
    void app.get(Inspector).watch({ classes: [Rates] });
    const { methods, advice } = await read('/map');
    expect(methods.map((method) => method.advice.map((index) => advice[index].decorator)).sort()).toEqual([
      ['Advise'],
      ['CircuitBreaker', 'Retryable'],
    ]);
    const announce = advice.find(({ decorator }) => decorator === 'Advise');
    expect(announce.options).toEqual({
      shoe: '[REDACTED]',
      note: '[REDACTED]',
      apiKey: '[REDACTED]',
      hat: 7,
    });
    expect(announce.definedAt).toMatch(/^test.inspector.page-routes\.spec\.ts:\d+$/);
  });

  it('is a map that says where other code has wrapped a method, with or without a watch', async () => {
    const Wrap = (): MethodDecorator => (_target, _key, descriptor: PropertyDescriptor) => {
      const method = descriptor.value;
      descriptor.value = function (...args: unknown[]) {
        return method.apply(this, args);
      };
    };
    class Base {
      @Loggable() @Wrap() inherited() {}
    }
    class Shop extends Base {
      @Loggable() @Retryable() none() {}
      @Wrap() @Loggable() above() {}
      @Loggable() @Wrap() @Retryable() between() {}
      @Loggable() @Retryable() @Wrap() below() {}
      @Wrap() @Loggable() @Wrap() @Wrap() @Retryable() @Wrap() everywhere() {}
      @Wrap() byPointcut() {}
      @Loggable() @Wrap() static create() {}
      @Loggable() get total() {
        return 0;
      }
    }
    Object.assign(Shop.prototype, { mixedIn: () => {} });
    const pointcuts = [{ advice: CallLogger, classes: [Shop], methods: ['byPointcut', 'mixedIn'] }];
    const { app, read } = await servePage({}, { providers: [Shop], options: { pointcuts } });
    const positions = async () =>
      Object.fromEntries(
        (await read('/map')).methods
          .filter(({ className }) => className === 'Shop')
          .map(({ methodName, foreignWrappers }) => [methodName, foreignWrappers]),
      );
    const expected = {
      ...{ none: [], total: [], mixedIn: [], above: [0], between: [1], below: [2], everywhere: [0, 1, 2] },
      ...{ byPointcut: [1], inherited: [1], create: [1] },
    };
    expect(await positions()).toEqual(expected);
    const watch = app.get(Inspector).watch({ classes: [Shop] }, { max: 1 });
    expect(await positions()).toEqual(expected);
    app.get(Shop).none();
    await watch;
    expect(await positions()).toEqual(expected);
  });

  it('is a revision of the advice, which calls leave alone', async () => {
    const { app, read } = await servePage();
    const { revision } = await read('/map');
    await app.get(Rates).rateOf();
    expect((await read('/status')).adviceRevision).toBe(revision);
    app.get(Advisor).before(Rates, 'rateOf', () => {});
    expect((await read('/status')).adviceRevision).not.toBe(revision);
  });

  it('is each lock with its holders and waiters, and none of its keys', async () => {
    class Cards {
      @Exclusive({ key: ({ args }) => args[0] })
      async charge(_card: string, work?: Promise<unknown>) {
        await work;
      }
    }
    const { app, read } = await servePage({}, { providers: [Cards] });
    const work = deferred();
    const calls = ['card-a', 'card-a', 'card-a', 'card-b'].map((card) =>
      app.get(Cards).charge(card, work.promise),
    );
    await sleep(100);
    const status = await read('/status');
    expect(status.locks).toMatchObject([{ name: 'Cards#charge', held: 2, waiting: 2 }]);
    expect(Math.min(status.locks[0].heldMs, status.locks[0].waitedMs)).toBeGreaterThan(90);
    expect(JSON.stringify(status)).not.toContain('card-');
    work.resolve();
    await Promise.all(calls);
    expect((await read('/status')).locks).toEqual([]);
  });

  it('is how long a call has held its first key, while it waits for another process to free the second', async () => {
    class Accounts {
      @Exclusive({ keys: () => ['a', 'b'] })
      async move() {}
    }
    let [asked, isFree] = [0, false];
    const store = { tryAcquire: async () => (asked++ === 0 || isFree ? () => {} : undefined) };
    const providers = [Accounts, { provide: LockStore, useValue: store }];
    const { app, read } = await servePage({}, { providers });
    const call = app.get(Accounts).move();
    await sleep(100);
    const { locks } = await read('/status');
    expect(locks).toMatchObject([{ held: 1, waiting: 1 }]);
    expect(locks[0].heldMs).toBeGreaterThan(50);
    isFree = true;
    await call;
  });

  it('is whether an open circuit was tripped', async () => {
    const { app, send, read } = await servePage();
    for (let count = 0; count < 5; count++) await rejectionOf(app.get(Rates).rateOf(true));
    expect((await read('/status')).circuits).toEqual([{ name: 'feed', state: 'open', isTripped: false }]);
    await send('POST', '/trip?name=feed');
    expect((await read('/status')).circuits).toEqual([{ name: 'feed', state: 'open', isTripped: true }]);
  });

  it('is the events of the last five minutes, in a bounded number of series', async () => {
    const { app, read } = await servePage();
    let now = Date.now();
    jest.spyOn(Date, 'now').mockImplementation(() => now);
    await rejectionOf(app.get(Rates).rateOf(true));
    now += 10_000;
    const [retry] = (await read('/status')).series;
    expect(retry).toMatchObject({ type: 'retry', subject: 'Rates#rateOf' });
    expect(retry.counts.slice(-4)).toEqual([0, 1, 0, 0]);

    for (let count = 0; count < 2100; count++) app.get(Rates).announce(`type-${count}`);
    const crowded = await read('/status');
    expect([crowded.series.length, crowded.hasUncounted]).toEqual([2000, true]);
    now += 300_000;
    expect(await read('/status')).toMatchObject({ series: [], hasUncounted: false });
  });
});
