import { afterEach, describe, expect, it } from '@jest/globals';
import { LazyModuleLoader } from '@nestjs/core';
import { metrics } from '@opentelemetry/api';
import { Advise, Fallback, Retryable, TimeLimited } from 'nestjs-advisor';
import { Cacheable, CacheAdviceModule } from 'nestjs-advisor/cache';
import { OtelAdviceModule } from 'nestjs-advisor/opentelemetry';
import {
  CircuitBreaker,
  ConcurrencyLimit,
  ResilienceAdviceModule,
  ResilienceControl,
} from 'nestjs-advisor/resilience';
import { adviceWith, bootWith, compile, deferred, fail, sleep } from '../../support/app.js';
import { methodOf, never, WAITING_KINDS } from '../../support/kinds.js';
import { otelSdk, SYSTEMS } from '../../support/metrics.js';

const Reports = adviceWith({ before: ({ emit, args }) => emit(args[0] ?? 'placed') });

class Orders {
  @Advise(Reports)
  place(_type?: string) {}
}

class Feed {
  @CircuitBreaker({ name: 'feed', failures: 1, halfOpenAfterMs: 1 })
  async ask(work: () => unknown) {
    return work();
  }
  @ConcurrencyLimit({ limit: 1, queue: 5 })
  async load(work: Promise<unknown>) {
    return work;
  }
}

const bootFeed = (module) => bootWith(Feed, [], { imports: [module, ResilienceAdviceModule.forRoot()] });
const gaugesIn = ({ series }) => [
  series('advisor_circuit_state', 'name="feed"'),
  series('advisor_limit_running', 'name="Feed#load"'),
  series('advisor_limit_queued', 'name="Feed#load"'),
];

describe.each(Object.entries(SYSTEMS))('events in %s', (_, { Measurable, start }) => {
  it.each(WAITING_KINDS)(
    'an outage that a fallback hides shows in the log and the metrics (%s)',
    async (kind) => {
      const { module, scrape } = await start({});
      const stack = [
        Measurable(),
        Fallback({ use: () => 'yesterday' }),
        CircuitBreaker({ failures: 2, halfOpenAfterMs: 60_000 }),
        Retryable({ attempts: 2, delayMs: 1 }),
        TimeLimited({ ms: 100 }),
      ];
      const { call, logs } = await methodOf(kind, stack, [], {
        imports: [module, ResilienceAdviceModule.forRoot()],
      });
      const upstream = [() => 'today', () => 'today', never, fail, fail, fail];
      const answers: unknown[] = [];
      for (let count = 0; count < 7; count++) answers.push(await call(() => upstream.shift()!()));

      expect(answers).toEqual(['today', 'today', ...Array(5).fill('yesterday')]);
      const value = await scrape();
      const expected = {
        retry: 2,
        'retry-exhausted': 2,
        timeout: 1,
        'circuit-open': 1,
        'circuit-rejected': 3,
        fallback: 5,
      };
      const countOf = (type) =>
        value.series('advisor_events_total', 'class="Subject"', 'method="run"', `type="${type}"`);
      expect(Object.fromEntries(Object.keys(expected).map((type) => [type, countOf(type)]))).toEqual(
        expected,
      );
      expect([
        value('calls_total', '"success"'),
        value.series('advisor_circuit_state', '"Subject#run"'),
      ]).toEqual([7, 2]);
      expect(logs.at('warn')).toEqual([
        expect.stringMatching(/fallback.*boom/i),
        expect.stringMatching(/circuit.*boom/i),
      ]);
    },
  );

  it('counts cache hits and misses with no further decorator', async () => {
    const { module, scrape } = await start({});
    const { call } = await methodOf('Promise', [Cacheable({ ttlMs: 60_000, key: () => 'k' })], [], {
      imports: [module, CacheAdviceModule.forRoot()],
    });
    for (let count = 0; count < 3; count++) await call(() => 1);
    const { series } = await scrape();
    expect(['"cache-hit"', '"cache-miss"'].map((type) => series('advisor_events_total', type))).toEqual([
      2, 1,
    ]);
  });

  it('has gauges before any call, which follow the circuit and the limit', async () => {
    const { module, scrape } = await start({});
    const { it: feed } = await bootFeed(module);
    expect(gaugesIn(await scrape())).toEqual([0, 0, 0]);
    const gate = deferred();
    const calls = [1, 2, 3].map(() => feed.load(gate.promise));
    await feed.ask(fail).catch(() => {});
    expect(gaugesIn(await scrape())).toEqual([2, 1, 2]);
    await sleep(5);
    calls.push(feed.ask(() => gate.promise));
    expect(gaugesIn(await scrape())).toEqual([1, 1, 2]);
    gate.resolve();
    await Promise.all(calls);
    expect(gaugesIn(await scrape())).toEqual([0, 0, 0]);
  });

  it('shows the worst state and the sums of several apps, until one closes', async () => {
    const { module, another, scrape } = await start({});
    const apps = [await bootFeed(module), await bootFeed(another())];
    const gate = deferred();
    const calls = apps.flatMap(({ it: feed }) => [feed.load(gate.promise), feed.load(gate.promise)]);
    apps[0].app.get(ResilienceControl).trip('feed');
    expect(gaugesIn(await scrape())).toEqual([2, 2, 2]);
    gate.resolve();
    await Promise.all(calls);
    await apps[0].app.close();
    const value = await scrape();
    expect([gaugesIn(value), value.series('advisor_events_total', '"limit-waited"')]).toEqual([[0, 0, 0], 2]);
  });

  it('counts once in an app that imports the module twice, and again lazily', async () => {
    const { module, another, scrape } = await start({});
    const { app, it: orders } = await bootWith(Orders, [Reports], { imports: [module, another()] });
    await app.get(LazyModuleLoader).load(() => ({ module: class Lazy {}, imports: [module] }));
    orders.place();
    expect((await scrape()).series('advisor_events_total', '"placed"')).toBe(1);
  });

  it("bounds the type of a user's event, and keeps it text", async () => {
    const { module, scrape } = await start({});
    const { it: orders, logs } = await bootWith(Orders, [Reports], { imports: [module] });
    orders.place('a"}\nb');
    for (let id = 0; id < 1100; id++) orders.place(`order-${id}`);
    const { series } = await scrape();
    expect(['type="a\\"}\\nb"', '"_OTHER"'].map((type) => series('advisor_events_total', type))).toEqual([
      1, 101,
    ]);
    expect(logs.at('warn')).toEqual([expect.stringContaining('"type" has more than 1000 values')]);
  });

  it('leaves the series out under events: false', async () => {
    const { module, scrape } = await start({ events: false });
    const { app } = await bootFeed(module);
    app.get(ResilienceControl).trip('feed');
    expect((await scrape()).text).not.toContain('advisor_');
  });
});

describe("OpenTelemetry's global provider", () => {
  afterEach(() => metrics.disable());

  it('gets the gauges if it is registered during the bootstrap', async () => {
    const app = await compile([Feed], {
      imports: [OtelAdviceModule.forRoot(), ResilienceAdviceModule.forRoot()],
    });
    const { meterProvider, scraper } = otelSdk();
    metrics.setGlobalMeterProvider(meterProvider);
    await app.init();
    expect(gaugesIn(await (await scraper)())).toEqual([0, 0, 0]);
  });

  it('gets the counter and the gauges with the next event, if it is registered later', async () => {
    const { app } = await bootFeed(OtelAdviceModule.forRoot());
    const { meterProvider, scraper } = otelSdk();
    metrics.setGlobalMeterProvider(meterProvider);
    app.get(ResilienceControl).trip('feed');
    const value = await (await scraper)();
    expect([gaugesIn(value), value.series('advisor_events_total', '"circuit-open"')]).toEqual([[2, 0, 0], 1]);
  });
});

it('a meter provider that throws gets one warning, and fails no call', async () => {
  const imports = [OtelAdviceModule.forRoot({ meterProvider: { getMeter: () => fail() } })];
  const { it: orders, logs } = await bootWith(Orders, [Reports], { imports });
  orders.place();
  expect([logs.at('warn'), logs.at('error')]).toEqual([
    [expect.stringContaining('Events are not counted')],
    [],
  ]);
});
