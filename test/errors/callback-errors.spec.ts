import { describe, expect, it, jest } from '@jest/globals';
import {
  Catch,
  Controller,
  ForbiddenException,
  Get,
  Module,
  NotFoundException,
  Res,
  UseFilters,
} from '@nestjs/common';
import { APP_FILTER } from '@nestjs/core';
import { RpcException } from '@nestjs/microservices';
import { FastifyAdapter } from '@nestjs/platform-fastify';
import { WsException } from '@nestjs/websockets';
import { Advise, AdvisorError, AdvisorModule, CallbackError, CallbackErrorFilter } from 'nestjs-advisor';
import {
  adviceWith,
  bootWith,
  events,
  fail,
  rejectionOf,
  serve,
  sleep,
  thrownBy,
  Trace,
} from '../support/app.js';

/** The caller's file and line. */
const here = () => /([^ (]+:\d+):\d+/.exec(new Error().stack!.split('\n')[2])![1];

async function withHooks(hooks, { statics = {}, placement = {}, options = {} } = {}) {
  const Custom = adviceWith(hooks, statics);
  const [custom, declaredAt] = [Advise(Custom, {}, placement), here()];
  class Vault {
    @Advise(Trace, { as: 'outer' })
    @custom
    @Advise(Trace, { as: 'inner' })
    open(body: any = () => 'opened', _secret?: string) {
      return body();
    }
  }
  return { ...(await bootWith(Vault, [Custom, Trace], { options })), declaredAt };
}

describe('CallbackError', () => {
  it('says what failed and where it was declared, and never the arguments', async () => {
    const cause = new TypeError('no disk');
    const { it: vault, errors, logs, declaredAt } = await withHooks({ before: () => fail(cause) });
    const error = thrownBy(() => vault.open(undefined, 'hunter2'));
    expect(error).toBeInstanceOf(CallbackError);
    expect(error).toBeInstanceOf(AdvisorError);
    expect(error).toMatchObject({
      cause,
      phase: 'before',
      className: 'Vault',
      methodName: 'open',
      adviceName: 'Custom',
    });
    expect(error.definedAt).toBe(declaredAt);
    expect(error.message).toMatch(
      /before hook of Custom on Vault#open failed with TypeError: no disk.*callbackErrors/,
    );
    expect(error.message).not.toContain('hunter2');
    expect(thrownBy(() => vault.open()).id).not.toBe(error.id);
    expect(errors).toHaveLength(2);
    expect(logs.at('error')).toEqual([]);
  });

  it.each([
    [null],
    [undefined],
    ['text'],
    [0],
    [Symbol('s')],
    [Object.create(null)],
    [new Proxy({}, { get: () => fail() })],
  ])('wraps anything that is thrown (%#)', async (thrown) => {
    const { it: vault } = await withHooks({
      after: () => {
        throw thrown;
      },
    });
    const error = thrownBy(() => vault.open());
    expect(error).toBeInstanceOf(CallbackError);
    expect(error.cause === thrown).toBe(true);
  });

  it('from a before stops the method and the advice further in', async () => {
    const { it: vault } = await withHooks({ before: () => fail(), afterFinally: () => events.push('own') });
    expect(() => vault.open(() => events.push('method'))).toThrow(CallbackError);
    expect(events).toEqual(['outer:before', 'outer:afterThrowing(CallbackError)', 'outer:afterFinally']);
  });

  it("from an after still runs that advice's afterFinally", async () => {
    const { it: vault } = await withHooks({ after: () => fail(), afterFinally: () => events.push('own') });
    expect(() => vault.open()).toThrow(CallbackError);
    expect(events.slice(-3)).toEqual(['own', 'outer:afterThrowing(CallbackError)', 'outer:afterFinally']);
  });

  it.each(['afterThrowing', 'afterFinally'])(
    "from %s gives way to the method's error, and is reported",
    async (hook) => {
      const { it: vault, errors, logs } = await withHooks({ [hook]: () => fail() });
      const own = new Error('own');
      expect(thrownBy(() => vault.open(() => fail(own)))).toBe(own);
      expect(await rejectionOf(vault.open(() => Promise.reject(undefined)))).toBeUndefined();
      expect(errors.map((error) => error.phase)).toEqual([hook, hook]);
      expect(logs.at('error')).toHaveLength(2);
    },
  );

  it.each([
    ['the module', { options: { callbackErrors: 'log' } }],
    ['the placement', { placement: { callbackErrors: 'log' } }],
    ['passive advice', { statics: { passive: true } }],
  ])('is logged, and the call goes on, when %s says so', async (_, setup) => {
    const { it: vault, errors, logs } = await withHooks({ before: () => fail(), after: () => fail() }, setup);
    expect(vault.open()).toBe('opened');
    expect(errors.map((error) => error.phase)).toEqual(['before', 'after']);
    expect(logs.at('error')).toEqual(errors.map((error) => expect.stringContaining(error.id)));
  });

  it.each([
    ['required advice', { statics: { required: true }, placement: { callbackErrors: 'log' } }],
    ['a placement that says so', { placement: { callbackErrors: 'throw' } }],
  ])("is thrown under 'log' for %s", async (_, setup) => {
    const { it: vault } = await withHooks(
      { before: () => fail() },
      { ...setup, options: { callbackErrors: 'log' } },
    );
    expect(() => vault.open()).toThrow(CallbackError);
  });

  it.each([() => fail(), async () => fail()])(
    'survives an onCallbackError that fails (%#)',
    async (onCallbackError) => {
      const { it: vault, logs } = await withHooks({ before: () => fail() }, { options: { onCallbackError } });
      expect(() => vault.open()).toThrow(CallbackError);
      await sleep();
      expect(logs.at('error')).toEqual([expect.stringContaining('onCallbackError failed')]);
    },
  );
});

describe('a deliberate error', () => {
  class UnavailableError extends ForbiddenException {}
  const exceptions = [
    new ForbiddenException(),
    new UnavailableError(),
    new RpcException('no'),
    new WsException('no'),
  ];

  it.each(['before', 'after', 'afterThrowing', 'afterFinally'])(
    "passes from %s as it is, even under 'log'",
    async (hook) => {
      for (const exception of exceptions) {
        const { it: vault, errors } = await withHooks(
          { [hook]: () => fail(exception) },
          { options: { callbackErrors: 'log' } },
        );
        expect(thrownBy(() => vault.open(hook === 'afterThrowing' ? fail : undefined))).toBe(exception);
        expect(errors).toEqual([]);
      }
    },
  );

  it('is anything that an around throws', async () => {
    const error = new Error('mine');
    const { it: vault, errors } = await withHooks({ around: () => fail(error) });
    expect(thrownBy(() => vault.open())).toBe(error);
    expect(errors).toEqual([]);
  });
});

describe('stack traces', () => {
  const Around = adviceWith({ around: (call) => call.proceed() });
  const Both = adviceWith({ before() {}, around: (call) => call.proceed(), after() {} });

  it.each([
    ['three hook advice', [Trace, Trace, Trace]],
    ['two around', [Around, Around]],
    ['two advice with hooks and around', [Both, Both]],
  ])('keep the method on top and the caller within ten frames, with %s', async (_, stack) => {
    class Base {
      explode(isQuiet = false) {
        if (!isQuiet) throw new Error('own');
      }
    }
    class Service extends Base {}
    for (const advice of stack) Advise(advice)(Service);
    const { it: service } = await bootWith(Service, [Trace, Around, Both]);
    const [caller, callerAt] = [() => service.explode(), here()];
    for (const earlierCalls of [0, 2000]) {
      for (let i = 0; i < earlierCalls; i++) service.explode(true);
      const frames = thrownBy(caller).stack.split('\n').slice(1, 11);
      expect(frames[0]).toContain('Service.explode');
      expect(frames.join()).toContain(`${callerAt}:`);
      expect(frames.join().includes('specialised')).toBe(earlierCalls > 0);
    }
  });
});

describe.each([
  ['Express', () => undefined],
  ['Fastify', () => new FastifyAdapter()],
])('CallbackErrorFilter on %s', (_, adapter) => {
  const Broken = adviceWith({ after: () => fail(new Error('disk at /srv/data, password=hunter2')) });
  const Refuse = adviceWith({ before: () => fail(new ForbiddenException()) });

  @Controller()
  class Routes {
    @Get('broken') @Advise(Broken) broken() {}
    @Get('own') @UseFilters(new CallbackErrorFilter()) @Advise(Broken) own() {}
    @Get('refused') @Advise(Refuse) refused() {}
    @Get('missing') missing() {
      throw new NotFoundException();
    }
    @Get('crash') crash() {
      fail();
    }
    @Get('started') @Advise(Broken) started(@Res() response) {
      (response.raw ?? response).write('partial');
    }
  }

  @Catch()
  class CatchAll {
    catch(_error, host) {
      host.switchToHttp().getResponse().status(418).send('mine');
    }
  }

  const start = (extra = {}, providers: any[] = []) =>
    serve([Broken, Refuse, ...providers], { controllers: [Routes], adapter: adapter(), ...extra });

  it.each(['/broken', '/own'])('answers %s with 500 and an id, and logs the rest once', async (path) => {
    const { get, logs, errors } = await start();
    const { status, body } = await get(path);
    expect([status, body]).toEqual([
      500,
      { statusCode: 500, message: 'Internal server error', errorId: errors[0].id },
    ]);
    const logged = logs.entries.filter((entry) => entry.level === 'error');
    expect(logged).toHaveLength(1);
    expect(logged[0].message).toMatch(new RegExp(`/srv/data.*${body.errorId}`));
    expect(logged[0].rest[0]).toContain('errors.spec.ts');
    expect(JSON.stringify(logged)).not.toContain('hunter2');
  });

  it('leaves other errors alone', async () => {
    const { get } = await start();
    expect((await get('/refused')).status).toBe(403);
    expect((await get('/missing')).status).toBe(404);
    expect((await get('/crash')).body).toEqual({ statusCode: 500, message: 'Internal server error' });
  });

  it('ends a response that has begun', async () => {
    expect((await (await start()).get('/started')).body).toBe('partial');
  });

  it('is left out by filter: false, from forRootAsync too', async () => {
    const useFactory = jest.fn(async () => ({ filter: false }));
    for (const setup of [
      { options: { filter: false } },
      { options: null, imports: [AdvisorModule.forRootAsync({ useFactory })] },
    ]) {
      expect((await (await start(setup)).get('/broken')).body).not.toHaveProperty('errorId');
    }
  });

  it("comes before the root module's catch-all, and after one from a later module or useGlobalFilters", async () => {
    const provided = await start({}, [{ provide: APP_FILTER, useClass: CatchAll }]);
    expect([(await provided.get('/broken')).status, (await provided.get('/crash')).status]).toEqual([
      500, 418,
    ]);
    @Module({ providers: [{ provide: APP_FILTER, useClass: CatchAll }] })
    class Later {}
    const later = await start({ options: null, imports: [AdvisorModule.forRoot(), Later] });
    expect((await later.get('/broken')).status).toBe(418);
    const global = await start({ configure: (app) => app.useGlobalFilters(new CatchAll()) });
    expect((await global.get('/broken')).status).toBe(418);
    const both = await start({
      configure: (app) => app.useGlobalFilters(new CatchAll(), new CallbackErrorFilter()),
    });
    expect((await both.get('/broken')).body).toHaveProperty('errorId');
  });
});
