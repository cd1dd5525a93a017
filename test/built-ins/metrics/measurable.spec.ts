import { describe, expect, it } from '@jest/globals';
import { metrics } from '@opentelemetry/api';
import { BasicTracerProvider } from '@opentelemetry/sdk-trace-base';
import * as otel from 'nestjs-advisor/opentelemetry';
import * as prometheus from 'nestjs-advisor/prometheus';
import { register } from 'prom-client';
import { forkJoin, throwError } from 'rxjs';
import { bootWith, deferred, fail, sleep } from '../../support/app.js';
import { KINDS, methodOf, never } from '../../support/kinds.js';
import { otelSdk, SYSTEMS } from '../../support/metrics.js';

describe.each(Object.entries(SYSTEMS))('@Measurable for %s', (_, { Measurable, start, names, advice }) => {
  async function measured(kind, options = {}, moduleOptions = {}) {
    const { module, scrape } = await start(moduleOptions);
    return { scrape, ...(await methodOf(kind, [Measurable(options)], [], { imports: [module] })) };
  }

  it.each(KINDS)('counts and times a %s method by outcome, and labels no argument', async (kind) => {
    const { call, scrape } = await measured(kind);
    await Promise.allSettled([call(() => 1, 'hunter2'), call(() => 2), call(fail)]);
    const value = await scrape();
    expect(value('calls_total', 'class="Subject"', 'method="run"', 'outcome="success"')).toBe(2);
    expect(value('calls_total', 'outcome="failure"')).toBe(1);
    expect(value(`${names.duration}_bucket`, 'outcome="success"', 'le="10"')).toBe(2);
    expect([value(names.inFlight), value(names.result)]).toEqual([undefined, undefined]);
    expect(value.text).not.toContain('hunter2');
  });

  it('measures in seconds, and counts what is in flight', async () => {
    const { call, scrape } = await measured(
      'Promise',
      {},
      { measurable: { with: ['duration', 'inFlight'] }, buckets: [0.01, 20] },
    );
    const gate = deferred();
    const calls = [call(() => gate.promise), call(() => gate.promise)];
    expect((await scrape())(names.inFlight)).toBe(2);
    gate.resolve(sleep(30));
    await Promise.all(calls);
    const value = await scrape();
    const buckets = ['le="0.01"', 'le="20"'].map((bound) => value(`${names.duration}_bucket`, bound));
    expect([value(names.inFlight), buckets, value('calls_total')]).toEqual([0, [0, 2], undefined]);
  });

  it('measures an Observable per subscription', async () => {
    const { it: subject, scrape } = await measured('Observable', { with: ['calls', 'inFlight'] });
    const result = subject.run(never);
    expect((await scrape())(names.inFlight)).toBe(0);
    const subscriptions = [result.subscribe(), result.subscribe()];
    expect((await scrape())(names.inFlight)).toBe(2);
    for (const subscription of subscriptions) subscription.unsubscribe();
    const value = await scrape();
    expect([value(names.inFlight), value('calls_total', 'outcome="cancelled"')]).toEqual([0, 2]);
  });

  it.each(KINDS)('keeps the last and the sum of the numbers from a %s method', async (kind) => {
    const { call, scrape } = await measured(kind, { with: ['result', 'resultSum'] });
    for (const result of [10, 5n, -3, NaN, '7']) await call(() => result);
    const value = await scrape();
    expect([value(names.result), value('result_accumulated')]).toEqual([-3, 12]);
  });

  it('keeps label text as text, and reports a label that fails without failing the call', async () => {
    const { call, scrape, errors } = await measured(
      'sync',
      {},
      { labels: { tenant: ({ args }) => args[1] ?? fail() } },
    );
    expect([await call(() => 1, 'a"}\nb'), await call(() => 2)]).toEqual([1, 2]);
    expect((await scrape())('calls_total', 'tenant="a\\"}\\nb"')).toBe(1);
    expect(errors).toHaveLength(1);
  });

  it.each(KINDS)('counts a %s call whose labels fail, under the labels that did not', async (kind) => {
    const labels = { plan: () => fail(), region: () => 'eu', tenant: () => Object.create(null) };
    const { call, scrape, errors } = await measured(kind, { with: ['calls', 'inFlight'] }, { labels });
    expect(await call(() => 1)).toBe(1);
    const value = await scrape();
    const series = ['plan="_UNKNOWN"', 'region="eu"', 'tenant="_UNKNOWN"'];
    expect([value('calls_total', ...series), value(names.inFlight, ...series)]).toEqual([1, 0]);
    expect(errors).toHaveLength(1);
    expect(errors[0].cause.errors).toHaveLength(2);
  });

  it('folds the values of a label past 1,000 into one, and warns once', async () => {
    const labels = { user: ({ args }) => args[1], region: () => 'eu' };
    const { call, scrape, logs } = await measured('sync', { with: ['calls'] }, { labels });
    for (const user of [...Array(1500).keys(), 0]) await call(() => 1, user);
    const value = await scrape();
    const countOf = (user) => value('calls_total', `user="${user}"`, 'region="eu"');
    expect([0, 999, 1000, '_OTHER'].map(countOf)).toEqual([2, 1, undefined, 500]);
    expect(logs.at('warn')).toEqual([expect.stringContaining('"user" has more than 1000 values')]);
  });

  it('folds values that are too long, and warns once', async () => {
    const labels = { path: ({ args }) => 'x'.repeat(args[1]) };
    const { call, scrape, logs } = await measured('sync', { with: ['calls'] }, { labels });
    for (const length of [256, 257, 1_000_000]) await call(() => 1, length);
    const value = await scrape();
    expect(['x'.repeat(256), '_OTHER'].map((path) => value('calls_total', `path="${path}"`))).toEqual([1, 2]);
    expect(logs.at('warn')).toEqual([expect.stringContaining('more than 256 characters')]);
  });

  it('reports a label that gives a promise, and leaves no rejection unhandled', async () => {
    const labels = { tenant: async ({ args }) => args[1] ?? fail() };
    const { call, scrape, errors } = await measured('sync', {}, { labels });
    expect([await call(() => 1, 'acme'), await call(() => 2)]).toEqual([1, 2]);
    expect((await scrape())('calls_total', 'tenant="_UNKNOWN"')).toBe(2);
    expect(errors.map(({ cause }) => cause.message)).toEqual(
      Array(2).fill(expect.stringContaining('"tenant" gave a promise')),
    );
  });

  it('counts a subscription that is closed before it starts as cancelled, and never as in flight', async () => {
    const { it: subject, scrape } = await measured('Observable', { with: ['calls', 'inFlight'] });
    const result = subject.run(() => 1);
    const joinWithFailure = () => forkJoin([throwError(() => new Error()), result]).subscribe({ error() {} });
    joinWithFailure();
    await result.forEach(() => {});
    joinWithFailure();
    const value = await scrape();
    const counts = ['success', 'cancelled'].map((outcome) => value('calls_total', `outcome="${outcome}"`));
    expect([value(names.inFlight), counts]).toEqual([0, [1, 2]]);
  });

  it('keeps two apps apart, and works in a pointcut', async () => {
    class Shop {
      buy() {}
    }
    const systems = [await start({}), await start({})];
    for (const [index, { module }] of systems.entries()) {
      const { it: shop } = await bootWith(Shop, [], {
        imports: [module],
        options: { pointcuts: [{ advice, classes: [Shop] }] },
      });
      for (let i = 0; i <= index; i++) shop.buy();
    }
    expect(await Promise.all(systems.map(async ({ scrape }) => (await scrape())('calls_total')))).toEqual([
      1, 2,
    ]);
  });

  it.each([
    [{ with: ['call'] }, {}, /Subject#run.*"with" must be/],
    [{ with: [] }, {}, /not empty/],
    [{ name: 'my orders' }, {}, /Subject#run.*"name" must be .*"my orders"/],
    [{ name: '1st' }, {}, /"name" must be/],
    [{ name: '' }, {}, /"name" must be/],
    [{ labels: { outcome: String } }, {}, /Subject#run.*"labels" must be/],
    [{ labels: { plan: String } }, { labels: { plan: String } }, /Subject#run.*has "plan" too/],
    [{}, { events: 'no' }, /"events" must be/],
    [{}, { buckets: [2, 1] }, /"buckets" must be/],
    [{}, { labels: { method: String } }, /"labels" must be/],
  ])('refuses %j with %j', async (options, moduleOptions, message) => {
    await expect(measured('sync', options, moduleOptions)).rejects.toThrow(message);
  });
});

it.each(KINDS)("OpenTelemetry's metrics of a failed %s call carry error.type", async (kind) => {
  class OutOfStock extends Error {}
  const { module, scrape } = await SYSTEMS.OpenTelemetry.start({});
  const { call } = await methodOf(kind, [otel.Measurable()], [], { imports: [module] });
  const throwing = (thrown) => () => {
    throw thrown;
  };
  await Promise.allSettled([() => 1, throwing(new OutOfStock()), throwing('text')].map((work) => call(work)));
  const value = await scrape();
  for (const name of ['calls_total', 'duration_count']) {
    expect(['OutOfStock', '_OTHER'].map((type) => value(name, `error_type="${type}"`))).toEqual([1, 1]);
    expect([value(name, '"success"'), value(name, '"success"', 'error_type')]).toEqual([1, undefined]);
  }
});

describe('with no configuration', () => {
  it("two apps share prom-client's default registry, unless their labels differ", async () => {
    const start = (options?) =>
      methodOf('sync', [prometheus.Measurable()], [], {
        imports: [prometheus.PrometheusAdviceModule.forRoot(options)],
      });
    for (const { call } of [await start(), await start()]) await call(() => 1);
    expect(await register.metrics()).toContain(
      'advisor_method_calls_total{class="Subject",method="run",outcome="success"} 2',
    );
    await expect(start({ labels: { tenant: String } })).rejects.toThrow(/a registry of its own/);
  });

  it('OpenTelemetry uses the global provider, even one that is registered late', async () => {
    const { call } = await methodOf('sync', [otel.Measurable()], [], {
      imports: [otel.OtelAdviceModule.forRoot()],
    });
    await call(() => 1);
    const { meterProvider, scraper } = otelSdk();
    metrics.setGlobalMeterProvider(meterProvider);
    await call(() => 1);
    metrics.disable();
    expect((await (await scraper)())('calls_total')).toBe(1);
  });

  it('a provider that is registered during a call is not left with less than nothing in flight', async () => {
    const { call } = await methodOf('Promise', [otel.Measurable({ with: ['inFlight'] })], [], {
      imports: [otel.OtelAdviceModule.forRoot()],
    });
    const { meterProvider, scraper } = otelSdk();
    await call(() => metrics.setGlobalMeterProvider(meterProvider));
    await call(() => 1);
    metrics.disable();
    expect((await (await scraper)())('active_calls')).toBe(0);
  });
});

it.each(KINDS)('a metrics system that throws does not fail a %s call', async (kind) => {
  const imports = [otel.OtelAdviceModule.forRoot({ meterProvider: { getMeter: () => fail() } })];
  const { call, errors } = await methodOf(kind, [otel.Measurable({ with: ['inFlight'] })], [], { imports });
  expect([await call(() => 1), errors.length]).toEqual([1, 1]);
});

it.each(['attributes', 'resultAttributes'])('@Traceable reports %s that give a promise', async (option) => {
  const imports = [otel.OtelAdviceModule.forRoot({ tracerProvider: new BasicTracerProvider() })];
  const { call, errors } = await methodOf('sync', [otel.Traceable({ [option]: async () => fail() })], [], {
    imports,
  });
  expect(await call(() => 1)).toBe(1);
  expect(errors.map(({ cause }) => cause.message)).toEqual([
    expect.stringContaining(`"${option}" gave a promise`),
  ]);
});
