import { describe, expect, it } from '@jest/globals';
import { Inject, Module, Scope } from '@nestjs/common';
import { LazyModuleLoader } from '@nestjs/core';
import { Advise, Advisor, AdvisorModule, createAdvisor, optionsFrom, TimeLimited } from 'nestjs-advisor';
import { CacheAdviceModule } from 'nestjs-advisor/cache';
import { ResilienceAdviceModule } from 'nestjs-advisor/resilience';
import {
  adviceWith,
  boot,
  bootWith,
  deferred,
  events,
  fail,
  Mark,
  rejectionOf,
  sleep,
} from '../support/app.js';

const label = (useValue) => ({ provide: 'label', useValue });
const labelled = optionsFrom('label', (as) => ({ as }));
const slowLabel = { provide: 'label', useFactory: () => sleep(5).then(() => 'slow') };

describe('optionsFrom', () => {
  it('stands on a method, a class, a pointcut and Advisor#advise, and is read once for each app', async () => {
    const reads: string[] = [];
    const options = optionsFrom('label', (as) => (reads.push(as), { as }));
    @Advise(Mark, options)
    class Shop {
      @Advise(Mark, options) buy() {}
    }
    const setup = { options: { pointcuts: [{ advice: Mark, classes: [Shop], options }] } };
    const one = await bootWith(Shop, [Mark, label('one')], setup);
    const two = await bootWith(Shop, [Mark, label('two')], setup);
    expect(reads).toEqual(['one', 'two']);
    one.app.get(Advisor).advise(one.it, 'buy', Mark, options);
    one.it.buy();
    two.it.buy();
    expect(events.join(' ')).toBe('one one one one two two two');
    expect(reads).toEqual(['one', 'two']);
  });

  it('lies over and under other options, key by key', async () => {
    const Show = adviceWith({ before: ({ options }) => events.push(`${options.a}${options.b}`) });
    const Read = createAdvisor<any, any>(
      Show,
      optionsFrom('label', (a) => ({ a, b: a })),
    );
    const Plain = createAdvisor<any, any>(Show, { a: 'p', b: 'p' });
    const over = optionsFrom('label', (b) => ({ b: b.toUpperCase() }));
    class Shop {
      @Read() @Read({ b: 'x' }) @Read(over) @Plain(over) buy() {}
    }
    (await bootWith(Shop, [Show, label('l')])).it.buy();
    expect(events).toEqual(['ll', 'lx', 'lL', 'pL']);
  });

  it('gives the app-wide defaults of a built-in', async () => {
    class Client {
      @TimeLimited() async get() {
        await deferred().promise;
      }
    }
    const options = { timeLimited: optionsFrom('label', (ms) => ({ ms })) };
    await expect((await bootWith(Client, [label(3)], { options })).it.get()).rejects.toThrow('3 ms');
  });

  it('waits for an async factory, also for a call from a constructor', async () => {
    class Shop {
      @Advise(Mark, labelled) buy() {}
    }
    class Buyer {
      constructor(@Inject(Shop) shop) {
        shop.buy();
      }
    }
    await boot([Buyer, Shop, Mark, slowLabel]);
    expect(events).toEqual(['slow']);
  });

  it("reads the provider that the class's own module sees, in a lazy module too", async () => {
    class Shop {
      @Advise(Mark, labelled) buy() {}
    }
    class LazyShop extends Shop {}
    @Module({ providers: [LazyShop, slowLabel] })
    class LazyModule {}
    const { app, it: shop } = await bootWith(Shop, [Mark, label('root')]);
    (await app.get(LazyModuleLoader).load(() => LazyModule)).get(LazyShop).buy();
    shop.buy();
    expect(events).toEqual(['slow', 'root']);
  });

  it('keeps a pointcut off the provider that it reads', async () => {
    class Config {
      get() {
        return 'read';
      }
    }
    class Shop {
      buy() {}
    }
    const options = optionsFrom(Config, (config) => ({ as: config.get() }));
    const pointcuts = [{ advice: Mark, classes: /./, options }];
    (await bootWith(Shop, [Mark, Config], { options: { pointcuts } })).it.buy();
    expect(events).toEqual(['read']);
  });
});

describe('the bootstrap refuses optionsFrom', () => {
  const read = (options) => optionsFrom('label', options);
  const scoped = (scope) => ({ provide: 'label', scope, useFactory: () => 5 });

  it.each([
    ['with a bad value', read((ms) => ({ ms })), label('5'), /"ms" must be a number.*not "5"/],
    ['that throws', read(() => fail(new Error('no such key'))), label(5), /no such key/],
    ['that returns nothing', read(() => {}), label(5), /optionsFrom\(label\) returned undefined/],
    ['that returns a promise', read(() => Promise.reject(new Error())), label(5), /returned a promise/],
    ['that is spread', { ...labelled, ms: 5 }, label(5), /cannot be spread or nested/],
    ['for one option', { ms: labelled }, label(5), /cannot be spread or nested/],
    ['inside another', read(() => labelled), label(5), /cannot be spread or nested/],
    ['of a missing provider', labelled, Mark, /no module provides label/],
    ['of a request-scoped provider', labelled, scoped(Scope.REQUEST), /has to be a singleton/],
    ['of a transient provider', labelled, scoped(Scope.TRANSIENT), /has to be a singleton/],
  ])('%s', async (_, options: any, provider, problem) => {
    class Client {
      @TimeLimited(options) async get() {}
    }
    const { message } = await rejectionOf(boot([Client, provider], { options: { timeLimited: { ms: 9 } } }));
    expect(message).toContain('TimeLimited on Client#get');
    expect(message).toMatch(problem);
  });

  it.each([
    [undefined, () => ({}), 'two files import each other'],
    ['label', { ms: 1 }, 'a synchronous function'],
    ['label', async () => ({}), 'a synchronous function'],
    [Object.assign(() => ({}), { KEY: 'CONFIGURATION(limits)' }), () => ({}), 'optionsFrom(config.KEY'],
  ])('with bad arguments (%#)', (token: any, options: any, message) => {
    expect(() => optionsFrom(token, options)).toThrow(message);
  });

  it.each([
    [AdvisorModule, labelled],
    [CacheAdviceModule, labelled],
    [CacheAdviceModule, { cacheable: labelled }],
    [ResilienceAdviceModule, { concurrencyLimit: labelled }],
  ])("as a module's options, and points to forRootAsync (%#)", (module: any, options) => {
    expect(() => module.forRoot(options)).toThrow(`Inject the provider in ${module.name}.forRootAsync.`);
  });
});
