import { describe, expect, it } from '@jest/globals';
import {
  Catch,
  Controller,
  Get,
  Inject,
  Injectable,
  Module,
  Scope,
  UseFilters,
  UseGuards,
} from '@nestjs/common';
import { LazyModuleLoader, ModuleRef } from '@nestjs/core';
import { Advise, Advisor, CallLogger, SkipAdvice } from 'nestjs-advisor';
import { Cacheable, CacheAdviceModule } from 'nestjs-advisor/cache';
import { AsyncLocalStorage } from 'node:async_hooks';
import { EventEmitter } from 'node:events';
import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import { adviceWith, boot, bootWith, events, fail, Mark, serve, sleep } from '../support/app.js';

/** A new class for each test, since other tests leave their wrappers on theirs. */
function shopClass() {
  class Base {
    inherited() {}
  }
  return class Shop extends Base {
    buy() {
      return 'bought';
    }
  };
}
const marking = (as?: string, more = {}) => ({ advice: Mark, options: { as }, classes: /./, ...more });

describe('Advisor#addPointcut', () => {
  it('is not affected by a later change to its lists', async () => {
    const [Shop, Other] = [shopClass(), shopClass()];
    const app = await boot([Shop, Other, Mark]);
    const classes = [Shop];
    app.get(Advisor).addPointcut(marking('added', { classes }));
    classes.push(Other);
    app.get(Advisor).addPointcut(marking('removed')).remove();
    app.get(Shop).buy();
    app.get(Other).buy();
    expect(events).toEqual(['added']);
  });

  it('nests where pointcuts do, and obeys order', async () => {
    @Advise(Mark, { as: 'class' })
    class Shop {
      @Advise(Mark, { as: 'method' }) buy() {}
    }
    const { app, it: shop } = await bootWith(Shop, [Mark], { options: { pointcuts: [marking('lasting')] } });
    const advisor = app.get(Advisor);
    advisor.advise(Shop, 'buy', Mark, { as: 'attached' });
    advisor.addPointcut(marking('last', { order: 1 }));
    advisor.addPointcut(marking('added'));
    advisor.addPointcut(marking('first', { order: -1e9 }));
    shop.buy();
    expect(events).toEqual(['first', 'lasting', 'added', 'class', 'method', 'attached', 'last']);
  });

  it('sees a cache hit, and leaves the cache as it was', async () => {
    class Shop {
      @Cacheable() async price() {
        events.push('ran');
        return 1;
      }
    }
    const { app, it: shop } = await bootWith(Shop, [Mark], { imports: [CacheAdviceModule.forRoot()] });
    await shop.price();
    const handle = app.get(Advisor).addPointcut(marking());
    await shop.price();
    handle.remove();
    await shop.price();
    expect(events).toEqual(['ran', 'Shop#price']);
  });

  it('reaches controllers, guards, filters and request-scoped providers, each time that it is added', async () => {
    @Injectable({ scope: Scope.REQUEST })
    class Basket {
      total() {
        return fail();
      }
    }
    class Guard {
      canActivate() {
        return true;
      }
    }
    @Catch()
    class Filter {
      catch(_, host) {
        host.switchToHttp().getResponse().end();
      }
    }
    @Controller()
    @UseGuards(Guard)
    class Plain {
      @Get('plain') get() {}
    }
    @Controller()
    @UseFilters(Filter)
    class Scoped {
      constructor(@Inject(Basket) private readonly basket: Basket) {}
      @Get('scoped') get() {
        return this.basket.total();
      }
    }
    const { app, get } = await serve([Basket, Mark], { controllers: [Plain, Scoped] });
    const visit = async () => {
      await get('/plain');
      await get('/scoped');
      return events.splice(0);
    };
    for (let round = 0; round < 2; round++) {
      expect(await visit()).toEqual([]);
      const handle = app.get(Advisor).addPointcut(marking());
      expect(await visit()).toEqual([
        'Guard#canActivate',
        'Plain#get',
        'Scoped#get',
        'Basket#total',
        'Filter#catch',
      ]);
      handle.remove();
    }
    expect(Object.hasOwn(Plain.prototype.get, 'apply')).toBe(false);
  });

  it('reaches objects that exist already: from ModuleRef.create, and behind a Proxy', async () => {
    const [Shop, Created] = [shopClass(), shopClass()];
    const { app, it: shop } = await bootWith(Shop, [Mark]);
    const created = await app.get(ModuleRef).create(Created);
    app.get(Advisor).addPointcut(marking('seen'));
    created.buy();
    new Proxy(shop, {}).buy();
    expect(events).toEqual(['seen', 'seen']);
  });

  it("leaves out what pointcuts do, and takes nothing from the app's own", async () => {
    class Store {
      save() {}
    }
    @Injectable()
    class Recorder {
      constructor(@Inject(Store) private readonly store: Store) {}
      before(call) {
        events.push(`recorded ${call.methodName}`);
        this.store.save();
      }
    }
    @Module({ providers: [Recorder, Store] })
    class OwnModule {}
    @Module({})
    class Lazy {}
    class Shop {
      buy() {}
      @SkipAdvice() skipped() {}
      onModuleDestroy() {}
    }
    const setup = {
      imports: [OwnModule],
      options: { pointcuts: [marking('lasting', { classes: [Store] })] },
    };
    const { app, it: shop } = await bootWith(Shop, [Mark], setup);
    const handle = app.get(Advisor).addPointcut({ advice: Recorder, classes: /./ });
    for (const method of ['buy', 'skipped', 'onModuleDestroy']) shop[method]();
    expect(events.splice(0)).toEqual(['recorded buy', 'lasting']);
    handle.remove();
    await app.get(LazyModuleLoader).load(() => Lazy);
    app.get(Store).save();
    expect(events).toEqual(['lasting']);
  });

  it.each(['addPointcut', 'forRoot'])("does no harm to Node's own objects, from %s", async (from) => {
    class Tenant extends AsyncLocalStorage<string> {}
    const { run } = AsyncLocalStorage.prototype;
    const pointcut = { advice: CallLogger, classes: /./ };
    const storage = { provide: AsyncLocalStorage, useValue: new AsyncLocalStorage() };
    const options = { pointcuts: from === 'forRoot' ? [pointcut] : [] };
    const { app, it: shop, logs } = await bootWith(shopClass(), [storage, Tenant], { options });
    if (from === 'addPointcut') app.get(Advisor).addPointcut(pointcut);
    for (const one of [storage.useValue, app.get(Tenant)]) {
      expect(await one.run('a', () => sleep().then(() => [shop.buy(), one.getStore()]))).toEqual([
        'bought',
        'a',
      ]);
      one.disable();
    }
    expect(AsyncLocalStorage.prototype.run).toBe(run);
    expect(logs.matching(/^Called/)).toEqual(['Called: Shop#buy()', 'Called: Shop#buy()']);
  });

  it("advises only the app's own objects of a shared class", async () => {
    const { emit } = EventEmitter.prototype;
    const app = await boot([Mark, { provide: 'bus', useValue: new EventEmitter() }]);
    const handle = app.get(Advisor).addPointcut(marking());
    new EventEmitter().emit('other');
    app.get('bus').emit('own');
    handle.remove();
    expect(events).toEqual(['EventEmitter#emit']);
    expect(EventEmitter.prototype.emit).toBe(emit);
  });

  it('restores the methods when the last pointcut on them is removed, or the app closes', async () => {
    const Shop = shopClass();
    const before = Object.getOwnPropertyDescriptors(Shop.prototype);
    const { app, it: shop } = await bootWith(Shop, [Mark]);
    const advisor = app.get(Advisor);
    const pointcut = marking('seen');
    const [first, second] = [advisor.addPointcut(pointcut), advisor.addPointcut(pointcut)];
    shop.inherited();
    first.remove();
    first.remove();
    shop.inherited();
    expect(events).toHaveLength(3);
    second.remove();
    expect(Object.getOwnPropertyDescriptors(Shop.prototype)).toEqual(before);
    expect(advisor.describe()).toEqual([]);

    advisor.addPointcut(pointcut);
    await app.close();
    expect(Object.getOwnPropertyDescriptors(Shop.prototype)).toEqual(before);
    expect(() => advisor.addPointcut(pointcut)).toThrow('its app has closed');
  });

  it('lets go of the options, even while the handle is kept', async () => {
    setFlagsFromString('--expose-gc');
    const { app, it: shop } = await bootWith(shopClass(), [Mark]);
    const [handle, options] = (() => {
      const pointcut = marking('seen');
      return [app.get(Advisor).addPointcut(pointcut), new WeakRef(pointcut.options)] as const;
    })();
    shop.buy();
    handle.remove();
    await sleep();
    runInNewContext('gc')();
    expect(options.deref()).toBeUndefined();
    handle.remove();
  });

  it("does not prepare the app's other advice again", async () => {
    const Lasting = adviceWith({
      prepare: (site) => events.push(`prepared ${site.methodName}`),
      before() {},
    });
    const options = { pointcuts: [{ advice: Lasting, classes: /Shop/, methods: ['buy'] }] };
    const { app, it: shop } = await bootWith(shopClass(), [Mark, Lasting], { options });
    app.get(Advisor).addPointcut(marking()).remove();
    shop.buy();
    expect(events).toEqual(['prepared buy']);
  });

  const Waiting = adviceWith({ async around() {} });
  it.each<[string, any, any[], RegExp]>([
    ['no object', null, [], /must be an object, not null/],
    ['no selector', { advice: Mark }, [Mark], /"classes" must be given/],
    [
      'advice that is no provider',
      marking(),
      [],
      /Mark on Shop#buy cannot run, because no module provides Mark/,
    ],
    ['advice that a method cannot wait for', { advice: Waiting, classes: /./ }, [Waiting], /Shop#buy/],
    ['bad options', { advice: CallLogger, options: { levl: 1 }, classes: /./ }, [], /Did you mean "level"/],
    ['a predicate that throws', marking('', { methods: (name) => name === 'buy' || fail() }), [Mark], /boom/],
    [
      'request-scoped advice',
      marking(),
      [{ provide: Mark, useClass: Mark, scope: Scope.REQUEST }],
      /only singleton/,
    ],
    [
      'transient advice',
      marking(),
      [{ provide: Mark, useClass: Mark, scope: Scope.TRANSIENT }],
      /only singleton/,
    ],
  ])('refuses %s, and adds nothing', async (_, pointcut, providers, message) => {
    const Shop = shopClass();
    const { buy } = Shop.prototype;
    const { app, it: shop } = await bootWith(Shop, providers);
    expect(() => app.get(Advisor).addPointcut(pointcut)).toThrow(message);
    expect(Shop.prototype.buy).toBe(buy);
    expect(shop.buy()).toBe('bought');
  });

  it('warns if it matches nothing, and then matches what is loaded later', async () => {
    const Shop = shopClass();
    @Module({ providers: [Shop] })
    class Lazy {}
    const { buy } = Shop.prototype;
    const app = await boot([Mark]);
    const handle = app.get(Advisor).addPointcut(marking());
    expect(app.logs.at('warn')).toEqual([expect.stringMatching(/added-pointcuts\.spec.*matches nothing/)]);
    (await app.get(LazyModuleLoader).load(() => Lazy)).get(Shop).buy();
    expect(events).toEqual(['Shop#buy']);
    handle.remove();
    expect(Shop.prototype.buy).toBe(buy);
  });

  it('obeys disable', async () => {
    const { app, it: shop, logs } = await bootWith(shopClass(), [], { options: { disable: [Mark] } });
    app.get(Advisor).addPointcut(marking());
    shop.buy();
    expect([...events, ...logs.at('warn')]).toEqual([]);
  });

  it.each(['the bootstrap', 'a lazy load', 'a lazy load that fails'])(
    'can be called during %s',
    async (when) => {
      @Injectable()
      class Watcher {
        constructor(@Inject(Advisor) advisor: Advisor) {
          advisor.addPointcut({ advice: Watcher, classes: /Shop/ });
          if (when.endsWith('fails')) fail();
        }
        before(call) {
          events.push(call.methodName);
        }
      }
      @Module({ providers: [Watcher] })
      class Watching {}
      const isLazy = when !== 'the bootstrap';
      const { app, it: shop } = await bootWith(shopClass(), [], { imports: isLazy ? [] : [Watching] });
      const [load] = await Promise.allSettled([isLazy && app.get(LazyModuleLoader).load(() => Watching)]);
      shop.buy();
      expect([load.status, ...events]).toEqual(when.endsWith('fails') ? ['rejected'] : ['fulfilled', 'buy']);
    },
  );
});
