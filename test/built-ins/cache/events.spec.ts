import { describe, expect, it } from '@jest/globals';
import { Advisor } from 'nestjs-advisor';
import { Cacheable, CacheEvict, CacheInvalidator } from 'nestjs-advisor/cache';
import { lastValueFrom, Observable, of } from 'rxjs';
import { bootWith, fail, rejectionOf } from '../../support/app.js';
import { inMemory, STORES } from '../../support/cache.js';
import { pass, useFakeTime } from '../../support/fake-time.js';

class Users {
  @Cacheable({ name: 'users', ttlMs: 100, staleMs: 100, tags: () => ['a'] }) async find(_id) {
    return 'secret result';
  }
  @Cacheable({ bypass: ({ args }) => args[0] === 'bypass' }) watch(_mode?): Observable<number> {
    return of(1, 2);
  }
  @CacheEvict({ name: 'users' }) async update(_id, work = () => {}) {
    work();
  }
  @CacheEvict({ tags: () => ['a'] }) async retag() {}
}

async function listen<T>(type: new () => T, setup) {
  const { it, app } = await bootWith(type, [], setup);
  const heard: any[] = [];
  app.get(Advisor).onEvent((event) => heard.push(event));
  useFakeTime();
  const take = () => heard.splice(0).map(({ type, name }) => `${type} ${name}`);
  return { it, heard, take, cache: app.get(CacheInvalidator) };
}

describe.each(STORES)('events %s', (_, setup) => {
  it('are one for each call, also one that joins another, and hold no key or result', async () => {
    const { it, heard } = await listen(Users, setup());
    for (const ms of [0, 0, 101]) {
      await pass(ms);
      await Promise.all([it.find('secret'), it.find('secret')]);
    }
    await pass(0);
    const source = { className: 'Users', methodName: 'find', name: 'users' };
    const types = ['cache-miss', 'cache-hit', 'cache-stale'].flatMap((type) => [type, type]);
    expect(heard).toEqual(types.map((type) => ({ type, ...source })));
  });

  it('come before the method runs', async () => {
    class Prices {
      @Cacheable({ name: 'prices', key: () => 1 }) async latest(read) {
        return read();
      }
    }
    const { it, take } = await listen(Prices, setup());
    const heardByThen = it.latest(take);
    await pass(0);
    expect(await heardByThen).toEqual(['cache-miss prices']);
  });

  it('are one for each subscription, named for the method, and none for a call that skips the cache', async () => {
    const { it, take, cache } = await listen(Users, setup());
    const values = it.watch();
    for (const source of [values, values, it.watch('bypass')]) await lastValueFrom(source);
    await cache.transaction(() => it.find(1));
    expect(take()).toEqual(['cache-miss Users#watch', 'cache-hit Users#watch']);
  });

  it('tell of each eviction once', async () => {
    const { it, take, cache } = await listen(Users, setup());
    await cache.transaction(() => it.update(1));
    await rejectionOf(it.update(1, fail));
    await it.retag();
    await cache.evictAll('orders');
    await cache.evictTags(['a']);
    const names = ['users', 'Users#retag', 'orders', 'CacheInvalidator#evictTags'];
    expect(take()).toEqual(names.map((name) => `cache-evict ${name}`));
  });
});

it.each<[string, () => unknown]>([
  ['a plain value', () => 1],
  ['a promise', async () => 1],
  ['an Observable', () => of(1)],
  ['a lazy query', () => ({ then: (resolve) => resolve(1) })],
])('an undeclared method that gives %s has one event for each call', async (_, make) => {
  class Source {
    @Cacheable({ name: 'source' }) read(): any {
      return make();
    }
  }
  const { it, take } = await listen(Source, inMemory());
  for (const _time of [1, 2]) {
    const result = it.read();
    await (result instanceof Observable ? lastValueFrom(result) : result);
  }
  expect(take()).toEqual(['cache-miss source', 'cache-hit source']);
});

it.each(['find', 'update'])('an outage that %s finds is told once, and so is its end', async (method) => {
  const [data, error] = [new Map(), new Error('ECONNREFUSED')];
  let isDown = true;
  const store = {
    get: async (key) => (isDown ? fail(error) : data.get(key)),
    set: async (key, text) => (isDown ? fail(error) : data.set(key, text)),
  };
  const { it, heard } = await listen(Users, inMemory({ store }));
  await Promise.allSettled([it[method](1), it[method](2)]);
  await pass(5000);
  isDown = false;
  await pass(5000);
  const source = { className: 'Users', methodName: method };
  expect(heard.filter(({ type }) => type !== 'cache-miss')).toEqual([
    { type: 'cache-store-down', error, ...source },
    { type: 'cache-store-up', ...source },
  ]);
});
