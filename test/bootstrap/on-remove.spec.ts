import { describe, expect, it } from '@jest/globals';
import { Module } from '@nestjs/common';
import { LazyModuleLoader } from '@nestjs/core';
import { Keyv } from 'keyv';
import { Advisor, AdvisorModule, CallLock, LockStore } from 'nestjs-advisor';
import { CacheAdviceModule, CacheEvictor, CallCache } from 'nestjs-advisor/cache';
import {
  CallBreaker,
  ConcurrencyLimit,
  ConcurrencyLimiter,
  ResilienceAdviceModule,
  ResilienceControl,
} from 'nestjs-advisor/resilience';
import { boot, events, fail, sleep } from '../support/app.js';
import { SYSTEMS } from '../support/metrics.js';

const newShop = () =>
  class Shop {
    async buy() {
      return 'bought';
    }
    count() {}
  };

async function shopWith(imports: any[], providers: any[] = []) {
  const Shop = newShop();
  const app = await boot([Shop, ...providers], { imports });
  const advisor = app.get(Advisor);
  const add = (advice, options = {}, methods = ['buy'], type = Shop) =>
    advisor.addPointcut({ advice, options, classes: [type], methods });
  return { app, advisor, add, Shop, shop: app.get(Shop) };
}

class Registering {
  prepare({ methodName, options, onRemove }) {
    onRemove(() => events.push(`removed ${methodName}`));
    options.also?.(onRemove, methodName);
  }
  before() {}
}

describe('site.onRemove', () => {
  it('runs once for each method when its pointcut or its Advisor#advise is removed', async () => {
    const { advisor, add, shop } = await shopWith([], [Registering]);
    const handles = [add(Registering, {}, ['buy', 'count']), advisor.advise(shop, 'buy', Registering, {})];
    await shop.buy();
    expect(events).toEqual([]);
    for (const handle of [...handles, ...handles]) handle.remove();
    expect(events.sort()).toEqual(['removed buy', 'removed buy', 'removed count']);
  });

  it('runs for every method of a use that one method has refused', async () => {
    const { advisor, add, Shop } = await shopWith([], [Registering]);
    const options = { also: (_, methodName) => methodName === 'count' && fail() };
    expect(() => add(Registering, options, ['buy', 'count'])).toThrow('boom');
    expect(events.splice(0).sort()).toEqual(['removed buy', 'removed count']);
    expect(() => advisor.advise(Shop, ['buy', 'count'], Registering, options)).toThrow('boom');
    expect(events.sort()).toEqual(['removed buy', 'removed count']);
  });

  it('logs a cleanup that fails, and runs a late one at once', async () => {
    const { app, add } = await shopWith([], [Registering]);
    let register;
    const handle = add(Registering, { also: (onRemove) => (register = onRemove) });
    register(() => fail());
    handle.remove();
    register(() => events.push('late'));
    expect(events).toEqual(['removed buy', 'late']);
    await sleep(0);
    expect(app.logs.at('error')).toEqual([expect.stringMatching(/site.onRemove failed with.*boom/)]);
  });
});

describe('circuits and limits', () => {
  async function resilient(providers: any[] = []) {
    const booted = await shopWith([ResilienceAdviceModule.forRoot()], providers);
    return { ...booted, control: booted.app.get(ResilienceControl) };
  }

  it('go with their pointcut, and start afresh when it is added again', async () => {
    const { add, control, shop } = await resilient();
    const handle = add(CallBreaker);
    control.trip('Shop#buy');
    handle.remove();
    expect(control.circuits()).toEqual([]);
    add(CallBreaker);
    expect([control.circuits(), await shop.buy()]).toEqual([
      [{ name: 'Shop#buy', state: 'closed' }],
      'bought',
    ]);
  });

  it.each([undefined, 'db'])('with the name %s can come back with another setting', async (name) => {
    const { add, control, shop } = await resilient();
    expect(() => add(ConcurrencyLimiter, { name, limit: 2 }, ['buy', 'count'])).toThrow('has to wait');
    const handle = add(ConcurrencyLimiter, { name, limit: 3 });
    await shop.buy();
    handle.remove();
    add(ConcurrencyLimiter, { name, limit: 7 });
    expect(control.limits()).toMatchObject([{ limit: 7 }]);
  });

  it('stay for the methods that share them, and keep their settings once in use', async () => {
    class Orders {
      @ConcurrencyLimit({ name: 'db' })
      async list() {}
    }
    const { app, add, control, shop } = await resilient([Orders]);
    add(ConcurrencyLimiter, { name: 'db', limit: 2 }).remove();
    expect(control.limits()).toMatchObject([{ limit: 10 }]);
    const handle = add(ConcurrencyLimiter, { name: 'db', limit: 3 });
    await shop.buy();
    handle.remove();
    add(ConcurrencyLimiter, { name: 'db', limit: 3 }).remove();
    expect(app.logs.at('warn')).toEqual([]);
    add(ConcurrencyLimiter, { name: 'db', limit: 7 });
    expect(control.limits()).toMatchObject([{ limit: 3 }]);
    expect(app.logs.at('warn')).toEqual([expect.stringMatching(/"limit" that Shop#buy gives.*ignored/)]);
  });

  it('go with a lazy load that fails, and come back with its second try', async () => {
    const { app, control, Shop } = await resilient();
    let isBroken = true;
    class Reports {
      @ConcurrencyLimit({ limit: 2 })
      async build() {}
    }
    const pointcuts = [
      { advice: CallBreaker, classes: [Shop], methods: ['buy'] },
      { advice: Registering, classes: [Reports], options: { also: () => isBroken && fail() } },
    ];
    @Module({ imports: [AdvisorModule.forFeature({ pointcuts })], providers: [Reports, Registering] })
    class ReportsModule {}
    const load = () => app.get(LazyModuleLoader).load(() => ReportsModule);

    await expect(load()).rejects.toThrow('boom');
    expect([control.limits(), control.circuits()]).toEqual([[], []]);
    isBroken = false;
    await load();
    expect([control.limits(), control.circuits()]).toMatchObject([[{ limit: 2 }], [{ name: 'Shop#buy' }]]);
  });
});

describe.each(Object.entries(SYSTEMS))('a Measurable for %s that is added again', (_, { start, advice }) => {
  it('counts on with no warning, and may have other labels', async () => {
    const { module, scrape } = await start({});
    const { app, add, shop } = await shopWith([module]);
    const measureOnce = async (options) => {
      const handle = add(advice, { name: 'pay', ...options });
      await shop.buy();
      handle.remove();
    };
    await measureOnce({});
    await measureOnce({});
    expect((await scrape()).series('pay_calls_total', 'method="buy"')).toBe(2);
    await measureOnce({ labels: { plan: () => 'gold' } });
    expect((await scrape()).series('pay_calls_total', 'plan="gold"')).toBe(1);
    expect(app.logs.at('warn')).toEqual([]);
  });
});

it('a Prometheus metric that another app shares is not replaced', async () => {
  const { start, advice } = Object.values(SYSTEMS).find(({ advice }) => advice.name === 'PrometheusMeter')!;
  const { module } = await start({});
  const [one, two] = [await shopWith([module]), await shopWith([module])];
  one.add(advice);
  two.add(advice).remove();
  expect(() => two.add(advice, { labels: { plan: () => 'gold' } })).toThrow('with other labels');
});

it('a removed Cacheable or CacheEvict has no part in the warnings of the bootstrap', async () => {
  const Shop = newShop();
  const useFactory = (advisor: Advisor) => {
    advisor.advise(Shop, 'buy', CallCache, { name: 'orders' }).remove();
    advisor.advise(Shop, 'buy', CacheEvictor, { name: 'gone' }).remove();
    advisor.advise(Shop, 'buy', CacheEvictor, { name: 'orders' });
  };
  const setUp = { provide: 'setUp', inject: [Advisor, CallCache, CacheEvictor], useFactory };
  const app = await boot([Shop, setUp], { imports: [CacheAdviceModule.forRoot()] });
  expect(app.logs.at('warn')).toEqual([expect.stringMatching(/"orders", but no Cacheable/)]);
});

it("a Cacheable that is added again shares a store's entries with other apps, unless it has had its own", async () => {
  const store = new Keyv();
  const [one, two] = [
    await shopWith([CacheAdviceModule.forRoot({ store })]),
    await shopWith([CacheAdviceModule.forRoot({ store })]),
  ];
  two.advisor.onEvent(({ type }) => events.push(type));
  one.add(CallCache);
  await one.shop.buy();
  two.add(CallCache).remove();
  const handle = two.add(CallCache);
  await two.shop.buy();
  handle.remove();
  two.add(CallCache);
  await two.shop.buy();
  expect(events).toEqual(['cache-hit', 'cache-miss']);
});

it("a removed Exclusive leaves its lock's name to another class of that name", async () => {
  const Other = newShop();
  const store = { provide: LockStore, useValue: { tryAcquire: async () => () => {} } };
  const { add } = await shopWith([], [Other, store]);
  const handle = add(CallLock);
  expect(() => add(CallLock, {}, ['buy'], Other)).toThrow('Two classes are called Shop');
  handle.remove();
  expect(() => add(CallLock, {}, ['buy'], Other)).not.toThrow();
});
