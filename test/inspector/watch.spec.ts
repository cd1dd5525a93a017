import { describe, expect, it } from '@jest/globals';
import { Controller, Get, Inject, Injectable, Param, Scope } from '@nestjs/common';
import { Advise, Advisor, Fallback, Retryable, TimeLimited } from 'nestjs-advisor';
import { Cacheable, CacheAdviceModule } from 'nestjs-advisor/cache';
import { Inspector, InspectorModule } from 'nestjs-advisor/inspector';
import { CircuitBreaker, ConcurrencyLimit, ResilienceAdviceModule } from 'nestjs-advisor/resilience';
import { defer, lastValueFrom, NEVER, Observable, switchMap, timer } from 'rxjs';
import { adviceWith, deferred, fail, rejectionOf, serve, sleep, thrownBy } from '../support/app.js';
import { bootInspected, callsIn, shapeOf } from './support.js';

@Injectable()
class Shop {
  async order(id: unknown, ms = 0) {
    await this.price(id, ms);
    return this.save(id);
  }
  async price(_id: unknown, ms: number) {
    await sleep(ms);
  }
  save(id: unknown) {
    return id;
  }
  run(work: () => unknown): any {
    return work();
  }
  nest(levels: number): number {
    return levels > 1 ? this.nest(levels - 1) + 1 : 1;
  }
}

async function bootShop() {
  const booted = await bootInspected([Shop]);
  return { ...booted, shop: booted.app.get(Shop) };
}

describe('a call tree', () => {
  it('has each call with its time, and no arguments unless they are asked for', async () => {
    const { shop, record } = await bootShop();
    const [tree, ...others] = await record(() => shop.order(7, 30));
    expect(others).toEqual([]);
    expect(tree).toEqual({
      className: 'Shop',
      methodName: 'order',
      startMs: 0,
      durationMs: expect.any(Number),
      outcome: 'success',
      events: [],
      children: [expect.anything(), expect.anything()],
    });
    const [price, save] = tree.children;
    expect(price.durationMs).toBeGreaterThan(25);
    expect(save.startMs).toBeGreaterThanOrEqual(price.startMs + price.durationMs - 0.01);
    expect(tree.durationMs).toBeGreaterThanOrEqual(save.startMs);
  });

  it('shows retries with their waits, a fallback, a refusal, a cache hit and the time in a queue', async () => {
    @Injectable()
    class Rates {
      @Fallback({ use: () => 1 })
      @Retryable({ attempts: 2, delayMs: 5 })
      async flaky() {
        fail();
      }
      @CircuitBreaker({ failures: 1 })
      async broken() {
        fail();
      }
      @Cacheable({ ttlMs: 60_000 })
      async cached() {
        return 1;
      }
      @ConcurrencyLimit({ limit: 1, queue: 1 })
      async narrow() {
        // The timer starts only once the second call has joined the queue.
        await Promise.resolve();
        await sleep(20);
      }
    }
    const { app, record } = await bootInspected([Rates], {
      imports: [CacheAdviceModule.forRoot(), ResilienceAdviceModule.forRoot()],
    });
    const rates = app.get(Rates);
    const trees = await record(async () => {
      await rates.flaky();
      await rejectionOf(rates.broken());
      await rejectionOf(rates.broken());
      await rates.cached();
      await rates.cached();
      await Promise.all([rates.narrow(), rates.narrow()]);
    });
    expect(trees.map(shapeOf)).toEqual([
      'flaky[retry retry-exhausted fallback]',
      'broken!failure[circuit-open]',
      'broken!failure[circuit-rejected]',
      'cached[cache-miss]',
      'cached[cache-hit]',
      'narrow',
      'narrow[limit-waited]',
    ]);
    expect(trees[0].events[0]).toMatchObject({
      attempt: 1,
      delayMs: expect.any(Number),
      error: { name: 'Error', message: 'boom' },
    });
    expect(trees[6].events[0].waitedMs).toBeGreaterThan(10);
  });

  it('lies outside advice of the lowest order', async () => {
    const Refuse = adviceWith({ around: () => fail() });
    @Injectable()
    class Door {
      @Advise(Refuse, undefined, { order: -1e300 })
      open() {}
    }
    const { app, record } = await bootInspected([Door, Refuse]);
    const trees = await record(() => thrownBy(() => app.get(Door).open()), {}, { classes: [Door] });
    expect(trees.map(shapeOf)).toEqual(['open!failure']);
  });

  it('keeps concurrent requests apart, through request-scoped providers', async () => {
    @Injectable({ scope: Scope.REQUEST })
    class Basket {
      constructor(@Inject(Shop) private readonly shop: Shop) {}
      checkOut(id: string) {
        return this.shop.order(id, (Number(id) * 7) % 20);
      }
    }
    @Controller()
    class Baskets {
      constructor(@Inject(Basket) private readonly basket: Basket) {}
      @Get(':id')
      post(@Param('id') id: string) {
        return this.basket.checkOut(id);
      }
    }
    const { app, get } = await serve([Shop, Basket], {
      controllers: [Baskets],
      imports: [InspectorModule.forRoot()],
    });
    const watch = app.get(Inspector).watch({ classes: [Baskets, Basket, Shop] }, { max: 30, args: true });
    await Promise.all(Array.from({ length: 30 }, (_, id) => get(`/${id}`)));
    const trees = await watch;
    expect(new Set(trees.map(shapeOf))).toEqual(new Set(['post(checkOut(order(price, save)))']));
    const ids = trees.map((tree) => [...new Set(callsIn(tree).map(({ args }) => args![0]))]);
    expect(ids.flat().sort()).toEqual(Array.from({ length: 30 }, (_, id) => String(id)).sort());
  });

  it('follows each subscription to an Observable, and notes a subscriber who leaves', async () => {
    @Injectable()
    class Feed {
      page(): Observable<unknown> {
        return this.wait().pipe(switchMap(() => this.parse()));
      }
      wait(): Observable<unknown> {
        return timer(15);
      }
      parse(): Observable<unknown> {
        return defer(async () => 1);
      }
      endless(): Observable<unknown> {
        return NEVER;
      }
    }
    const { app, record } = await bootInspected([Feed]);
    const trees = await record(async () => {
      const page = app.get(Feed).page();
      await Promise.all([lastValueFrom(page), lastValueFrom(page)]);
      app.get(Feed).endless().subscribe().unsubscribe();
    });
    expect(trees.map(shapeOf)).toEqual(['page(wait, parse)', 'page(wait, parse)', 'endless!cancelled']);
    expect(trees[0].durationMs).toBeGreaterThan(10);
  });

  it('follows a lazy query, and does not start it', async () => {
    const { shop, record } = await bootShop();
    let runs = 0;
    const query = () => ({ then: (ok, bad) => shop.price(runs++, 15).then(ok, bad) });
    const trees = await record(async () => {
      const lazy = shop.run(query);
      await sleep();
      expect(runs).toBe(0);
      await lazy;
      shop.run(query);
    });
    expect(runs).toBe(1);
    expect(trees.map(shapeOf)).toEqual(['run(price)', 'run!unfinished']);
  });

  it('shows work that outlives its caller, and marks what is unfinished at the end', async () => {
    @Injectable()
    class Reports {
      @TimeLimited({ ms: 10 })
      async build(work: Promise<unknown>) {
        await this.query(work);
      }
      async query(work: Promise<unknown>) {
        await work;
      }
    }
    const { app, record } = await bootInspected([Reports]);
    const [late, never] = [deferred(), deferred()];
    const trees = await record(async () => {
      await rejectionOf(app.get(Reports).build(late.promise));
      await rejectionOf(app.get(Reports).build(never.promise));
      late.resolve();
      void app.get(Reports).query(never.promise);
      await sleep();
    });
    never.resolve();
    await sleep();
    expect(trees.map(shapeOf)).toEqual([
      'build!failure[timeout](query)',
      'build!failure[timeout](query!unfinished)',
      'query!unfinished',
    ]);
  });

  it('begins anew for a call that comes after its tree has ended', async () => {
    const { shop, record } = await bootShop();
    const trees = await record(async () => {
      shop.run(() => void setTimeout(() => shop.save(1)));
      await sleep(10);
    });
    expect(trees.map(shapeOf)).toEqual(['run', 'save']);
  });
});

describe('a watch', () => {
  it('changes no result and no error', async () => {
    const { shop, record } = await bootShop();
    const [value, error] = [{}, new Error('boom')];
    const revoked = Proxy.revocable({}, {});
    revoked.revoke();
    await record(
      async () => {
        expect(shop.save(value)).toBe(value);
        expect(shop.save(revoked.proxy) === revoked.proxy).toBe(true);
        expect(thrownBy(() => shop.run(() => fail(error)))).toBe(error);
        expect(await rejectionOf(shop.run(() => Promise.reject(undefined)))).toBeUndefined();
      },
      { args: true },
    );
  });

  it('keeps only the trees that took overMs', async () => {
    const { shop, record } = await bootShop();
    const trees = await record(() => Promise.all([shop.save(1), shop.order(2, 80)]), { overMs: 70 });
    expect(trees.map(shapeOf)).toEqual(['order(price, save)']);
  });

  it('ends after forMs, at max, at an aborted signal and at shutdown, and leaves no advice', async () => {
    const { app, shop, inspector } = await bootShop();
    const selector = { classes: [Shop] };
    const plain = Shop.prototype.save;
    expect(await inspector.watch(selector, { forMs: 5 })).toEqual([]);
    expect(await inspector.watch(selector, { signal: AbortSignal.abort() })).toEqual([]);

    const two = inspector.watch(selector, { max: 2 });
    [1, 2, 3].forEach((id) => shop.save(id));
    expect(await two).toHaveLength(2);
    expect(app.get(Advisor).describe(Shop)).toEqual([]);
    expect(Shop.prototype.save).toBe(plain);

    const untilShutdown = inspector.watch(selector);
    shop.save(1);
    await app.close();
    expect(await untilShutdown).toHaveLength(1);
    expect((await rejectionOf(inspector.watch(selector))).message).toMatch(/shutting down/);
  });

  it('runs beside three others, each with trees of its own, and refuses a fifth', async () => {
    const { shop, inspector } = await bootShop();
    const watches = [['order'], ['order', 'save'], ['order', 'price'], ['save']].map((methods) =>
      inspector.watch({ classes: [Shop], methods }, { max: 1 }),
    );
    expect((await rejectionOf(inspector.watch({ classes: [Shop] }))).message).toMatch(/4 watches/);
    await shop.order(1);
    expect((await Promise.all(watches)).flat().map(shapeOf)).toEqual([
      'order',
      'order(save)',
      'order(price)',
      'save',
    ]);
    expect(await inspector.watch({ classes: [Shop] }, { forMs: 1 })).toEqual([]);
  });

  it('never watches itself', async () => {
    const { shop, inspector, record } = await bootShop();
    const trees = await record(
      async () => {
        await inspector.watch({ classes: [Shop] }, { forMs: 1 });
        shop.save(1);
      },
      {},
      { classes: /./ },
    );
    expect(trees.map(shapeOf)).toEqual(['save']);
  });

  it.each<[any, any, RegExp]>([
    [{}, {}, /"classes" must be given/],
    [{ classes: [Shop], advice: Shop }, {}, /no option "advice"/],
    [{ classes: [Shop] }, { forMs: Infinity }, /"forMs" must be .* to 600000/],
    [{ classes: [Shop] }, { max: 1001 }, /"max" must be .* to 1000/],
    [{ classes: [Shop] }, { arg: true }, /Did you mean "args"/],
  ])('rejects bad input, and takes no place: %j %j', async (selector, options, message) => {
    const { inspector } = await bootShop();
    for (let count = 0; count < 5; count++) {
      expect((await rejectionOf(inspector.watch(selector, options))).message).toMatch(message);
    }
  });
});

describe('the bounds of a watch', () => {
  const cutsIn = (tree) => callsIn(tree).flatMap(({ events }) => events.filter(({ type }) => type === 'cut'));

  it('cut a tree at a depth of 50, and at 1,000 entries', async () => {
    const { shop, record } = await bootShop();
    const [deep, wide] = await record(() => {
      expect(shop.nest(60)).toBe(60);
      shop.run(() => Array.from({ length: 1200 }, (_, id) => shop.save(id)));
    });
    expect([callsIn(deep).length, callsIn(wide).length]).toEqual([50, 1000]);
    expect([...cutsIn(deep), ...cutsIn(wide)]).toMatchObject([{ calls: 10 }, { calls: 201 }]);
  });

  it('cut the events of a call at 100', async () => {
    const Chatty = adviceWith({ before: (call) => Array.from({ length: 130 }, () => call.emit('noise')) });
    @Injectable()
    class Radio {
      @Advise(Chatty)
      play() {}
    }
    const { app, record } = await bootInspected([Radio, Chatty]);
    const [tree] = await record(() => app.get(Radio).play(), {}, { classes: [Radio] });
    expect(tree.events).toHaveLength(101);
    expect(cutsIn(tree)).toMatchObject([{ calls: 0, events: 30 }]);
  });

  it('leave out new trees while 20,000 entries are open, and say so', async () => {
    const { app, shop, record } = await bootShop();
    const gate = deferred();
    const trees = await record(() => {
      for (let count = 0; count < 20; count++) {
        shop.run(() => Array.from({ length: 999 }, () => shop.save(1)) && gate.promise);
      }
      shop.nest(3);
    });
    gate.resolve();
    expect(trees).toHaveLength(20);
    expect(trees.flatMap(cutsIn)).toMatchObject([{ trees: 1 }]);
    expect(app.logs.at('warn')).toEqual([expect.stringMatching(/left out 1 trees/)]);
  });

  it('end it early when it has kept 20,000 entries, and say so', async () => {
    const { shop, inspector } = await bootShop();
    const watch = inspector.watch({ classes: [Shop] });
    for (let count = 0; count < 25; count++) shop.run(() => Array.from({ length: 999 }, () => shop.save(1)));
    const trees = await watch;
    expect(trees).toHaveLength(20);
    expect(trees.flatMap(cutsIn)).toMatchObject([{ endedEarly: true }]);
  });
});
