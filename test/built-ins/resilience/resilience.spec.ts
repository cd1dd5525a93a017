import { afterEach, describe, expect, it, jest } from '@jest/globals';
import { Controller, Get, NotFoundException } from '@nestjs/common';
import { FastifyAdapter } from '@nestjs/platform-fastify';
import * as cockatiel from 'cockatiel';
import { Advise, CallbackError, CallTimeoutError, currentSignal, TimeLimited } from 'nestjs-advisor';
import {
  CallBreaker,
  CircuitBreaker,
  CircuitOpenError,
  ConcurrencyLimit,
  ConcurrencyLimiter,
  PolicyRunner,
  QueueFullError,
  ResilienceAdviceModule,
  Resilient,
} from 'nestjs-advisor/resilience';
import { AsyncLocalStorage } from 'node:async_hooks';
import {
  adviceWith,
  boot,
  bootWith,
  deferred,
  events,
  fail,
  rejectionOf,
  serve,
  sleep,
  until,
} from '../../support/app.js';
import { BAD_DURATIONS, methodOf, never, WAITING_KINDS } from '../../support/kinds.js';

afterEach(() => void jest.useRealTimers());

const setup = (options?) => ({ imports: [ResilienceAdviceModule.forRoot(options)] });

describe.each(WAITING_KINDS)('on a %s method', (kind) => {
  const guarded = (decorators, providers: any[] = [], options?) =>
    methodOf(kind, decorators, providers, setup(options));

  it('@CircuitBreaker opens, says when to come back, and closes after a good trial', async () => {
    const { call } = await guarded([CircuitBreaker({ halfOpenAfterMs: 5000 })], [], {
      circuitBreaker: { failures: 2 },
    });
    jest.useFakeTimers({ doNotFake: ['nextTick'] });
    const own = new Error('own');
    for (const _time of [1, 2]) expect(await rejectionOf(call(() => fail(own)))).toBe(own);
    jest.advanceTimersByTime(2000);
    const refusal = await rejectionOf(call(() => events.push('ran')));
    expect([refusal.constructor, refusal.retryAfterSeconds, events]).toEqual([CircuitOpenError, 3, []]);
    jest.advanceTimersByTime(3000);
    expect([await call(() => 1), await call(() => 2)]).toEqual([1, 2]);
  });

  it('@CircuitBreaker counts no 4xx or CallbackError, unless when says so', async () => {
    const Broken = adviceWith({ after: () => fail() });
    const { call } = await guarded([CircuitBreaker({ failures: 1 }), Advise(Broken)], [Broken]);
    for (const _time of [1, 2]) {
      await expect(call(() => fail(new NotFoundException()))).rejects.toThrow(NotFoundException);
      await expect(call(() => 1)).rejects.toThrow(CallbackError);
    }
    const strict = await guarded([CircuitBreaker({ failures: 1, when: () => true })]);
    await rejectionOf(strict.call(() => fail(new NotFoundException())));
    await expect(strict.call(() => 1)).rejects.toThrow(CircuitOpenError);
  });

  it('@CircuitBreaker falls back while it is open', async () => {
    const { call } = await guarded([
      CircuitBreaker({ failures: 1, fallback: ({ args }, error) => `${args[1]} ${error.name}` }),
    ]);
    await expect(call(fail)).rejects.toThrow('boom');
    expect(await call(fail, 'stale')).toBe('stale CircuitOpenError');
  });

  it('@ConcurrencyLimit queues in order up to a bound, each call in its own async context', async () => {
    const { call } = await guarded([ConcurrencyLimit({ queue: 2 })], [], { concurrencyLimit: { limit: 1 } });
    const [storage, gate] = [new AsyncLocalStorage<string>(), deferred()];
    const work = () => (events.push(storage.getStore()!), gate.promise.then(() => fail()));
    const calls = ['a', 'b', 'c'].map((name) => storage.run(name, () => rejectionOf(call(work))));
    await expect(call(work)).rejects.toThrow(QueueFullError);
    expect(events).toEqual(['a']);
    gate.resolve();
    await Promise.all(calls);
    expect([events, await call(() => 1)]).toEqual([['a', 'b', 'c'], 1]);
  });

  it('@ConcurrencyLimit frees the place of a waiting call whose signal aborts', async () => {
    const { call } = await guarded([ConcurrencyLimit({ limit: 1, queue: 1 })]);
    const limited = await guarded([TimeLimited({ ms: 5 })]);
    const gate = deferred();
    const first = call(() => gate.promise);
    await expect(limited.call(() => call(() => events.push('too late')))).rejects.toThrow(CallTimeoutError);
    const next = call(() => 'next');
    gate.resolve('first');
    expect([await first, await next, events]).toEqual(['first', 'next', []]);
  });

  it('@Resilient runs a policy, or the one behind a token', async () => {
    const policy = cockatiel.wrap(
      cockatiel.fallback(cockatiel.handleAll, 'fallback'),
      cockatiel.retry(cockatiel.handleAll, { maxAttempts: 2 }),
    );
    for (const given of [policy, 'policy']) {
      const { call } = await guarded([Resilient(given)], [{ provide: 'policy', useValue: policy }]);
      const body = jest.fn(() => fail());
      expect([await call(() => 1), await call(body), body.mock.calls.length]).toEqual([1, 'fallback', 3]);
    }
  });

  it("@Resilient makes the policy's signal current, and types its refusals", async () => {
    const timed = await guarded([Resilient(cockatiel.timeout(5, cockatiel.TimeoutStrategy.Aggressive))]);
    let signal;
    await expect(timed.call(() => ((signal = currentSignal()), never()))).rejects.toThrow(
      cockatiel.TaskCancelledError,
    );
    expect(signal.aborted).toBe(true);
    const breaker = cockatiel.circuitBreaker(cockatiel.handleAll, {
      halfOpenAfter: 1,
      breaker: new cockatiel.ConsecutiveBreaker(1),
    });
    breaker.isolate();
    await expect((await guarded([Resilient(breaker)])).call(fail)).rejects.toThrow(CircuitOpenError);
    await expect((await guarded([Resilient(cockatiel.bulkhead(0))])).call(fail)).rejects.toThrow(
      QueueFullError,
    );
  });
});

it('an unsubscribe gives back a slot or a place in the queue', async () => {
  const { it: subject, call } = await methodOf(
    'Observable',
    [ConcurrencyLimit({ limit: 1, queue: 1 })],
    [],
    setup(),
  );
  const running = subject.run(never).subscribe();
  subject
    .run(() => events.push('left'))
    .subscribe()
    .unsubscribe();
  const next = call(() => 'next');
  running.unsubscribe();
  expect([await next, events]).toEqual(['next', []]);
});

it.each([
  [ConcurrencyLimiter, { limit: 1, queue: 0 }],
  [PolicyRunner, cockatiel.bulkhead(1)],
])('%p works in a pointcut', async (advice, options) => {
  const pointcuts = [{ advice, options, classes: /Subject/ }];
  const { call } = await methodOf('Promise', [], [], { ...setup(), options: { pointcuts } });
  void call(never);
  await expect(call(() => 1)).rejects.toThrow(QueueFullError);
});

it('state is per method and per app, or shared by name', async () => {
  class Client {
    @CircuitBreaker({ name: 'api' }) async a(body) {
      return body();
    }
    @CircuitBreaker({ name: 'api', failures: 1 }) async b(body) {
      return body();
    }
    async c(body) {
      return body();
    }
    async d(body) {
      return body();
    }
    @ConcurrencyLimit({ name: 'pool', limit: 1, queue: 0 }) async e(body) {
      return body();
    }
    @ConcurrencyLimit({ name: 'pool' }) async f(body) {
      return body();
    }
  }
  const options = {
    pointcuts: [{ advice: CallBreaker, options: { failures: 1 }, classes: [Client], methods: ['c', 'd'] }],
  };
  const start = async () => (await bootWith(Client, [], { ...setup(), options })).it;
  const [one, two] = [await start(), await start()];
  void one.e(never);
  await Promise.allSettled([one.a(fail), one.c(fail)]);
  const outcomes = (client) =>
    Promise.all([...'abcdf'].map((name) => client[name](() => 'ok').catch((error) => error.name)));
  expect(await outcomes(one)).toEqual([
    'CircuitOpenError',
    'CircuitOpenError',
    'CircuitOpenError',
    'ok',
    'QueueFullError',
  ]);
  expect(await outcomes(two)).toEqual(Array(5).fill('ok'));
});

it.each([
  ['Express', () => undefined],
  ['Fastify', () => new FastifyAdapter()],
])('a refusal is a 503 on %s, with Retry-After for a circuit', async (_, adapter) => {
  const gate = deferred();
  @Controller()
  class Routes {
    @Get('flaky') @CircuitBreaker({ failures: 1, halfOpenAfterMs: 3_600_000 }) async flaky() {
      fail();
    }
    @Get('busy') @ConcurrencyLimit({ limit: 1, queue: 0 }) async busy() {
      events.push('in');
      await gate.promise;
    }
  }
  const { get } = await serve([], { ...setup(), controllers: [Routes], adapter: adapter() });
  await get('/flaky');
  const running = get('/busy');
  await until(() => events.length > 0);
  const [open, full] = [await get('/flaky'), await get('/busy')];
  gate.resolve(sleep());
  await running;
  for (const { status, body } of [open, full])
    expect([status, body]).toEqual([503, { statusCode: 503, message: 'Service Unavailable' }]);
  expect(Number(open.headers.get('retry-after'))).toBeGreaterThan(3500);
  expect(full.headers.has('retry-after')).toBe(false);
});

describe('the bootstrap refuses', () => {
  it.each([
    ...BAD_DURATIONS.map((value) => [
      CircuitBreaker({ halfOpenAfterMs: value }),
      '"halfOpenAfterMs" must be',
    ]),
    [CircuitBreaker({ failures: 0 }), '"failures" must be'],
    [ConcurrencyLimit({ limit: 0 }), '"limit" must be'],
    [ConcurrencyLimit({ queue: Infinity }), '"queue" must be'],
    [Resilient({} as any), '"policy" must be'],
    [Resilient('absent'), 'no module provides absent'],
  ])('bad options (%#)', async (decorator, message: any) => {
    await expect(methodOf('Promise', [decorator], [], setup())).rejects.toThrow(
      new RegExp(`Subject#run.*${message}`),
    );
  });

  it.each([CircuitBreaker(), ConcurrencyLimit(), Resilient(cockatiel.noop)])(
    'a synchronous method (%#)',
    async (decorator) => {
      await expect(methodOf('sync', [decorator], [], setup())).rejects.toThrow(
        /Subject#run.*Make the method async/,
      );
    },
  );

  it('one name with two settings, and bad defaults', async () => {
    class Client {
      @ConcurrencyLimit({ name: 'pool', limit: 1 }) async a() {}
      @ConcurrencyLimit({ name: 'pool', limit: 2 }) async b() {}
    }
    await expect(boot([Client], setup())).rejects.toThrow(/gives "limit" as \d for the name "pool"/);
    expect(() => setup({ concurrencyLimit: { limit: -1 } })).toThrow(/"limit" is a whole number/);
  });
});
