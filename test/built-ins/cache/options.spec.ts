import { describe, expect, it } from '@jest/globals';
import { Keyv } from 'keyv';
import { AdviceUsageError, currentSignal, TimeLimited } from 'nestjs-advisor';
import { Cacheable, CacheEvict, CacheInvalidator } from 'nestjs-advisor/cache';
import { AsyncLocalStorage } from 'node:async_hooks';
import { defer, lastValueFrom, Observable, of } from 'rxjs';
import { boot, bootWith, deferred, fail, rejectionOf, thrownBy } from '../../support/app.js';
import { inKeyv, inMemory, STORES } from '../../support/cache.js';
import { pass, useFakeTime } from '../../support/fake-time.js';

const HOUR = 3_600_000;

/** Each read gives its own number, unless a test sets `read`. */
async function users(setup, options) {
  class Users {
    runs = 0;
    read = (_id?): any => this.runs;
    @Cacheable({ name: 'users', ...options }) async find(id, _mode?) {
      return (this.runs++, this.read(id));
    }
    @Cacheable({ name: 'users', ...options }) watch(id, _mode?): Observable<any> {
      return defer(async () => (this.runs++, this.read(id)));
    }
    @TimeLimited({ ms: 50 }) async limited(id, work) {
      const found = await this.find(id);
      await work();
      return found;
    }
    @CacheEvict({ name: 'users' }) async update(_id, _mode?) {}
    @CacheEvict({ name: 'users', keys: ({ args }: any) => args[0] }) async updateMany(_keys) {}
  }
  const booted = await bootWith(Users, [], setup);
  useFakeTime();
  return { ...booted, cache: booted.app.get(CacheInvalidator) };
}

const BY_MODE = {
  key: ({ args }) => args[0],
  bypass: ({ args }) => args[1] === 'bypass',
  refresh: ({ args }) => args[1] === 'refresh',
};

describe.each(STORES)('%s', (_, setup) => {
  it('bypass neither reads nor stores, and refresh stores', async () => {
    const { it } = await users(setup(), BY_MODE);
    const modes = [undefined, 'bypass', undefined, 'refresh', undefined];
    const seen: unknown[] = [];
    for (const mode of modes) seen.push(await it.find(1, mode));
    for (const mode of modes) seen.push(await lastValueFrom(it.watch(1, mode)));
    expect(seen).toEqual([1, 2, 1, 3, 3, 4, 5, 4, 6, 6]);
  });

  it.each([undefined, 'refresh'])(
    'a refresh joins no earlier call (%p), and is not overwritten by it',
    async (mode) => {
      const { it } = await users(setup(), BY_MODE);
      const slow = deferred();
      it.read = () => slow.promise;
      const earlier = it.find(1, mode);
      await pass(0);
      it.read = () => 'new';
      expect(await it.find(1, 'refresh')).toBe('new');
      slow.resolve('old');
      expect([await earlier, await it.find(1), it.runs]).toEqual(['old', 'new', 2]);
    },
  );

  it('a refresh holds up no other call, and keeps the entry if it fails', async () => {
    const { it } = await users(setup(), BY_MODE);
    await it.find(1);
    const slow = deferred();
    it.read = () => slow.promise;
    const refresh = rejectionOf(it.find(1, 'refresh'));
    await pass(0);
    expect(await it.find(1)).toBe(1);
    slow.reject(new Error('down'));
    expect([(await refresh).message, await it.find(1)]).toEqual(['down', 1]);
  });

  it('ttlMs may depend on the result and the call', async () => {
    const { it } = await users(setup(), { ttlMs: (result, { args }) => (result === null ? 100 : args[0]) });
    it.read = (id) => (id === 'none' ? null : id);
    const runsAfter = async (ms) => {
      await pass(ms);
      it.runs = 0;
      for (const id of [5 * HOUR, 'none', 0, -1]) await it.find(id);
      return it.runs;
    };
    expect([await runsAfter(0), await runsAfter(100), await runsAfter(1)]).toEqual([4, 2, 3]);
    expect([await runsAfter(4 * HOUR), await runsAfter(HOUR)]).toEqual([3, 4]);
  });

  it.each([undefined, NaN, Infinity, '5'])('a ttlMs that gives %p fails the call', async (ms) => {
    const { it } = await users(setup(), { ttlMs: () => ms });
    await expect(it.find(1)).rejects.toThrow(/"ttlMs" of Cacheable on Users#find gave/);
  });

  it('keys evicts each key of a list', async () => {
    const { it } = await users(setup(), {});
    const readAll = async () => [await it.find(1), await it.find(2, 'x'), await it.find(3)];
    await readAll();
    await it.updateMany([]);
    expect(await readAll()).toEqual([1, 2, 3]);
    await it.updateMany(['1', [2, 'x']]);
    expect(await readAll()).toEqual([4, 5, 3]);
    for (const keys of [1, [undefined]]) await expect(it.updateMany(keys)).rejects.toThrow(/"keys".*list/);
  });

  describe('staleMs', () => {
    async function stale(options = {}) {
      const booted = await users(setup(), { ttlMs: 100, staleMs: 5000, ...options });
      await booted.it.find(1);
      await pass(2000);
      const slow = deferred();
      booted.it.read = () => slow.promise;
      return { ...booted, slow };
    }

    it('gives the old value at once, while one run refreshes it', async () => {
      const { it, slow } = await stale();
      expect([await Promise.all([it.find(1), it.find(1)]), await it.find(1), it.runs]).toEqual([
        [1, 1],
        1,
        2,
      ]);
      slow.resolve('new');
      await pass(0);
      expect([await it.find(1), it.runs]).toEqual(['new', 2]);
    });

    it("refreshes an Observable's values", async () => {
      const { it } = await users(setup(), { ttlMs: 100, staleMs: 5000 });
      const watchAfter = (ms) => pass(ms).then(() => lastValueFrom(it.watch(1)));
      expect([await watchAfter(0), await watchAfter(101), await watchAfter(0), it.runs]).toEqual([
        1, 1, 2, 2,
      ]);
    });

    it('keeps the old value after a failure, which is logged, until the time is over', async () => {
      const { it, logs } = await stale();
      it.read = () => fail();
      for (const ms of [1, 3099, 1]) {
        expect(await it.find(1)).toBe(1);
        await pass(ms);
      }
      expect(it.runs).toBe(4);
      expect(logs.at('error')).toEqual([expect.stringMatching(/refresh of Users#find failed.*boom/)]);
      await expect(it.find(1)).rejects.toThrow('boom');
    });

    it('ends with an eviction, which also beats the refresh', async () => {
      const { it, slow } = await stale();
      await it.find(1);
      await it.update(1);
      slow.resolve('old');
      await pass(0);
      it.read = () => 'new';
      expect(await it.find(1)).toBe('new');
    });

    it("refreshes outside the caller's time limit, in the app's own context", async () => {
      const { it, slow } = await stale();
      const user = new AsyncLocalStorage();
      it.read = () => slow.promise.then(() => [user.getStore(), currentSignal()]);
      const call = rejectionOf(user.run('Jane', () => it.limited(1, () => deferred().promise)));
      await pass(50);
      await call;
      slow.resolve();
      await pass(0);
      user.disable();
      expect(await it.find(1)).toEqual(['Jane', undefined]);
    });

    it('starts no refresh in a transaction, or during the shutdown', async () => {
      const { it, app, cache } = await stale();
      it.read = () => 'uncommitted';
      expect(await cache.transaction(() => it.find(1))).toBe('uncommitted');
      let atShutdown;
      Object.assign(it, { beforeApplicationShutdown: async () => (atShutdown ??= await it.find(1)) });
      await app.close();
      expect([atShutdown, it.runs]).toEqual([1, 2]);
    });

    it('drops a refresh whose argument the caller has changed', async () => {
      const { it } = await users(setup(), { ttlMs: 100, staleMs: 5000 });
      const [query, slow] = [{ page: 1 }, deferred()];
      await it.find(query);
      await pass(101);
      it.read = (given) => slow.promise.then(() => `page ${given.page}`);
      await it.find(query);
      query.page++;
      slow.resolve();
      await pass(0);
      expect(await it.find({ page: 1 })).toBe(1);
    });
  });

  describe('tags', () => {
    class Shop {
      runs = 0;
      gate: any;
      @Cacheable({ name: 'products', tags: ({ args }: any) => args }) async product(..._tags) {
        const run = ++this.runs;
        await this.gate;
        return run;
      }
      @Cacheable({ tags: () => ['b'] }) async menu() {
        return ++this.runs;
      }
      @CacheEvict({ tags: ({ args }: any) => args[0] }) async change(_tags) {}
      @CacheEvict({ name: 'products', tags: () => ['b'] }) async both(_tag) {}
    }

    it('evict across caches, beside evictions by name', async () => {
      const { it, app, logs } = await bootWith(Shop, [], setup());
      const readAll = async () => [await it.product('a'), await it.product('a', 'b'), await it.menu()];
      await readAll();
      await it.change(['c']);
      await it.change([]);
      expect(await readAll()).toEqual([1, 2, 3]);
      await it.change(['b']);
      expect(await readAll()).toEqual([1, 4, 5]);
      await app.get(CacheInvalidator).evictTags(['a', 'c']);
      expect(await readAll()).toEqual([6, 7, 5]);
      await it.both('a');
      expect([await readAll(), logs.at('warn')]).toEqual([[8, 9, 10], []]);
    });

    it('beat a slow read, and are evicted again after a transaction', async () => {
      const { it, app } = await bootWith(Shop, [], setup());
      useFakeTime();
      const [gate, commit] = [deferred(), deferred()];
      it.gate = gate.promise;
      const slow = it.product('a', 'b');
      await pass(0);
      const transaction = app
        .get(CacheInvalidator)
        .transaction(() => it.change(['a', 'b']).then(() => commit.promise));
      await pass(0);
      gate.resolve();
      expect([await slow, await it.product('a', 'b'), await it.product('a', 'b')]).toEqual([1, 2, 2]);
      commit.resolve();
      await transaction;
      expect(await it.product('a', 'b')).toBe(3);
    });

    it('are bounded, and must be strings', async () => {
      const { it, app } = await bootWith(Shop, [], setup());
      const many = (count) => Array.from({ length: count }, (_, index) => `tag${index}`);
      expect(await it.product(...many(99), 'x'.repeat(256))).toBe(1);
      for (const tags of [many(101), ['x'.repeat(257)], [''], [1]]) {
        await expect(it.product(...tags)).rejects.toThrow(/"tags" of Cacheable on Shop#product/);
      }
      for (const tags of [many(1001), 'a', undefined] as any[]) {
        await expect(it.change(tags)).rejects.toThrow(/"tags" of CacheEvict on Shop#change/);
        await expect(app.get(CacheInvalidator).evictTags(tags)).rejects.toThrow(AdviceUsageError);
      }
    });
  });
});

describe('in memory', () => {
  class Query {
    constructor(private readonly work) {}
    then(resolve) {
      return Promise.resolve(this.work()).then(resolve);
    }
  }

  it.each<[string, (work) => any, (result) => any]>([
    ['a plain value', (work) => work(), (result) => result],
    ['a promise', async (work) => work(), (result) => result.then(Number)],
    ['an Observable', (work) => defer(() => of(work())), lastValueFrom],
    ['a lazy query', (work) => new Query(work), (result) => result.then(Number)],
  ])('staleMs and refresh work on an undeclared method that gives %s', async (_, make, open) => {
    let runs = 0;
    class Source {
      @Cacheable({ ...BY_MODE, ttlMs: 100, staleMs: 100 } as any) read(_id, _mode?) {
        return make(() => ++runs);
      }
    }
    const { it } = await bootWith(Source, [], inMemory());
    useFakeTime();
    const readAfter = (ms, mode?) => pass(ms).then(() => open(it.read(1, mode)));
    expect([await readAfter(0), await readAfter(101), await readAfter(0)]).toEqual([1, 1, 2]);
    expect([await readAfter(0, 'refresh'), await readAfter(0), await readAfter(201)]).toEqual([3, 3, 4]);
  });

  it('an Observable that was made before an eviction by tag is not kept', async () => {
    let runs = 0;
    class Source {
      @Cacheable({ tags: () => ['a'] }) read() {
        return of(++runs);
      }
    }
    const { it, app } = await bootWith(Source, [], inMemory());
    const early = it.read();
    await app.get(CacheInvalidator).evictTags(['a']);
    expect([await lastValueFrom(early), await lastValueFrom(it.read())]).toEqual([1, 2]);
  });

  it.each(['bypass', 'refresh', 'tags', 'ttlMs'])('a failing %s fails the call', async (option) => {
    class Source {
      @Cacheable({ [option]: () => fail() }) read() {}
    }
    const { it } = await bootWith(Source, [], inMemory());
    expect(thrownBy(() => it.read()).message).toMatch(/boom/);
  });
});

describe('a store', () => {
  it('gets a missed eviction by tag, however many tags were missed', async () => {
    const store = new Keyv();
    const { it, cache } = await users(inKeyv({ store }), { tags: () => ['a'] });
    await it.find(1);
    const { set } = store;
    store.set = async () => true;
    store.delete = async () => true;
    await rejectionOf(cache.evictTags(['a', ...Array.from({ length: 300 }, (_, index) => `${index}`)]));
    store.set = set;
    await pass(1000);
    expect([await it.find(1), await it.find(1)]).toEqual([2, 2]);
  });
});

describe('the bootstrap', () => {
  const bootOn = (decorator) => {
    class Source {
      @decorator async run() {}
    }
    return boot([Source], inMemory());
  };
  const list = () => ['a'];

  it.each<[any, RegExp]>([
    [CacheEvict({ name: 'a', key: list, keys: list }), /"key" or "keys", not both/],
    [CacheEvict({ tags: list, all: true }), /"name" must be/],
    [Cacheable({ staleMs: -1 }), /"staleMs" must be/],
    [Cacheable({ tags: ['a'] as any }), /"tags" must be/],
    [Cacheable({ bypass: (async () => true) as any }), /"bypass" must be/],
  ])('refuses bad options (%#)', async (decorator, message) => {
    await expect(bootOn(decorator)).rejects.toThrow(message);
  });

  it('warns of an eviction by tags if nothing has tags', async () => {
    const { logs } = await bootOn(CacheEvict({ tags: list }));
    expect(logs.at('warn')).toEqual([expect.stringMatching(/Source#run evicts by tags, but no Cacheable/)]);
  });
});
