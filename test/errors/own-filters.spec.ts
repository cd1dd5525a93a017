import { describe, expect, it } from '@jest/globals';
import { Catch, Controller, Get, HttpException, Module } from '@nestjs/common';
import { APP_FILTER } from '@nestjs/core';
import {
  Advise,
  AdvisorError,
  AdvisorModule,
  CallbackError,
  CallbackErrorFilter,
  CallTimeoutError,
  TimeLimited,
} from 'nestjs-advisor';
import { CircuitBreaker, CircuitOpenError, ResilienceAdviceModule } from 'nestjs-advisor/resilience';
import { adviceWith, fail, serve } from '../support/app.js';

const Broken = adviceWith({ before: () => fail() });

@Controller()
class Routes {
  @Get('hook') @Advise(Broken) hook() {}
  @Get('slow') @TimeLimited({ ms: 1 }) async slow() {
    await new Promise(() => {});
  }
  @Get('circuit') @CircuitBreaker({ failures: 1 }) async circuit() {
    fail();
  }
}

const answer = (status, error, host) => host.switchToHttp().getResponse().status(status).send(error.message);

function filterFor(status, ...types) {
  @Catch(...types)
  class Own {
    catch(error, host) {
      answer(status, error, host);
    }
  }
  return Own;
}

const globally = (useClass) => ({ provide: APP_FILTER, useClass });

function moduleWith(filter) {
  @Module({ providers: [globally(filter)] })
  class Filters {}
  return Filters;
}

async function start({ providers = [], first = [], last = [], ...rest }: any) {
  const imports = [...first, AdvisorModule.forRoot(), ResilienceAdviceModule.forRoot(), ...last];
  const served = await serve([Broken, ...providers], {
    controllers: [Routes],
    options: null,
    imports,
    ...rest,
  });
  // Opens the circuit.
  await served.get('/circuit');
  return served.get;
}

describe("a filter that names one of the library's errors", () => {
  it.each([
    ['the root module', (filter) => ({ providers: [globally(filter)] })],
    ['an earlier module', (filter) => ({ first: [moduleWith(filter)] })],
    ['a later module', (filter) => ({ last: [moduleWith(filter)] })],
    ['useGlobalFilters', (filter) => ({ configure: (app) => app.useGlobalFilters(new filter()) })],
  ])('answers from %s, and gets the full message', async (_, register) => {
    const get = await start(register(filterFor(418, CallbackError, CircuitOpenError, CallTimeoutError)));
    for (const method of ['hook', 'circuit', 'slow']) {
      expect(await get(`/${method}`)).toMatchObject({
        status: 418,
        body: expect.stringContaining(`Routes#${method}`),
      });
    }
  });

  it('may name a base class, and leaves the errors that it does not name', async () => {
    const get = await start({ providers: [globally(filterFor(418, AdvisorError, HttpException))] });
    expect((await get('/hook')).status).toBe(418);
    expect((await get('/circuit')).headers.has('retry-after')).toBe(true);
  });

  it('answers beside a catch-all in the root module, in either order', async () => {
    const providers = [globally(filterFor(418, CallbackError)), globally(filterFor(400))];
    for (const ordered of [providers, [...providers].reverse()]) {
      expect((await (await start({ providers: ordered }))('/hook')).status).toBe(418);
    }
  });
});

describe('CallbackErrorFilter', () => {
  class Subclass extends CallbackErrorFilter {
    override catch(error, host) {
      return void answer(418, error, host);
    }
  }

  it.each([
    ['a subclass', { providers: [globally(Subclass)] }],
    [
      'overrideFilter with a class',
      { customise: (test) => test.overrideFilter(CallbackErrorFilter).useClass(Subclass) },
    ],
    [
      'overrideFilter with a value',
      {
        customise: (test) =>
          test
            .overrideFilter(CallbackErrorFilter)
            .useValue({ catch: (error, host) => answer(418, error, host) }),
      },
    ],
  ])('gives way to %s', async (_, setup) => {
    expect((await (await start(setup))('/hook')).status).toBe(418);
  });
});
