import { AsyncLocalStorage } from 'node:async_hooks';
import { describe, expect, it } from '@jest/globals';
import { Keyv } from 'keyv';
import { Advisor } from 'nestjs-advisor';
import { Cacheable, CacheEvict, CacheInvalidator } from 'nestjs-advisor/cache';
import { concat, defer, lastValueFrom, map, Observable, of, toArray } from 'rxjs';
import { boot, bootWith, deferred, fail, rejectionOf, sleep, until } from '../../support/app.js';
import { inMemory, lookedUp, STORES } from '../../support/cache.js';

const context = new AsyncLocalStorage<{ id: any }>();
const tenant = () => context.getStore()?.id;
const as = <T>(id, work: () => T) => context.run({ id }, work);
const tags = ({ args }) => [`user:${args[0]}`];

class Database {
  async begin(work) {
    return work();
  }
}

class Users {
  runs = 0;
  gate: any;
  isRefreshing = false;

  private async load() {
    const row = `${tenant()} ${++this.runs}`;
    await this.gate;
    return row;
  }
  @Cacheable({ name: 'users', tags, refresh: ({ target }: any) => target.isRefreshing }) async find(_id) {
    return this.load();
  }
  @Cacheable({ name: 'users', key: ({ args }) => args[0] }) async byKey(_id) {
    return this.load();
  }
  @Cacheable({ name: 'users', tags, shared: true }) async common(_id) {
    return this.load();
  }
  @Cacheable({ ttlMs: 1, staleMs: 60_000 }) async stale() {
    return this.load();
  }
  @Cacheable() watch(): Observable<string> {
    return defer(() => this.load());
  }
  @Cacheable({ shared: true }) watchCommon(): Observable<string> {
    return defer(() => this.load());
  }
  @Cacheable({ shared: true }) async page(fails = false) {
    await this.gate;
    const row = await this.find(1);
    return fails ? fail(new Error(row)) : row;
  }
  @Cacheable({ shared: true }) watchPage(): Observable<string> {
    return concat(
      of('title'),
      defer(async () => (await this.gate, this.find(1))),
    );
  }
  @CacheEvict({ name: 'users' }) async update(_id, work?) {
    await work?.();
  }
  @CacheEvict({ name: 'users', all: true }) async clear() {}
  @CacheEvict({ tags }) async retag(_id) {}
}

async function start(setup) {
  const { app, it: users, logs } = await bootWith(Users, [Database], setup);
  const readAll = async () => [
    await as('north', () => users.find(1)),
    await as('south', () => users.find(1)),
    await as('south', () => users.common(1)),
  ];
  const changedSince = async (before) => {
    const after = await readAll();
    return ['north', 'south', 'shared'].filter((_, index) => after[index] !== before[index]).join();
  };
  return { app, users, logs, cache: app.get(CacheInvalidator), readAll, changedSince };
}

const EVICTIONS: [string, (app) => Promise<unknown>][] = [
  ['a key', ({ users }) => users.update('1')],
  ['all', ({ users }) => users.clear()],
  ['a tag', ({ users }) => users.retag(1)],
  ['evict', ({ cache }) => cache.evict('users', 1)],
  ['evictAll', ({ cache }) => cache.evictAll('users')],
  ['evictTags', ({ cache }) => cache.evictTags(['user:1'])],
];

describe.each(STORES)('tenants %s', (_, store) => {
  const open = (options = {}) => start(store({ tenant, ...options }));

  it.each(['find', 'byKey'])('have their own runs and entries of %s', async (method) => {
    const { users } = await open();
    const read = () =>
      Promise.all(['north', 'south', 'north', 1, '1', 0].map((id) => as(id, () => users[method](1))));
    const rows = ['north 1', 'south 2', 'north 1', '1 3', '1 3', '0 4'];
    expect([await read(), await read()]).toEqual([rows, rows]);
  });

  it('cache only shared methods for a caller without a tenant', async () => {
    const { users } = await open();
    await Promise.all([undefined, undefined, null, null].map((id) => as(id, () => users.find(1))));
    expect([await users.common(1), await as('north', () => users.common(1))]).toEqual([
      'undefined 5',
      'undefined 5',
    ]);
  });

  it.each(EVICTIONS)(
    'evict by %s their own and the shared entries, or all without a tenant',
    async (_, evict) => {
      const app = await open();
      for (const [id, evicted] of [
        ['north', 'north,shared'],
        ['east', 'shared'],
        [null, 'north,south,shared'],
      ]) {
        const before = await app.readAll();
        await as(id, () => evict(app));
        expect(await app.changedSince(before)).toBe(evicted);
      }
    },
  );

  it("keep a run under way from storing only if it is the evictor's, or shared", async () => {
    const { users, changedSince } = await open();
    const gate = deferred();
    users.gate = gate.promise;
    const reads = [as('north', () => users.find(1)), as('south', () => users.find(1)), users.common(1)];
    await until(() => users.runs === 3);
    await as('north', () => users.update(1));
    gate.resolve();
    expect(await changedSince(await Promise.all(reads))).toBe('north,shared');
  });

  it('refresh their own entries, when asked and when stale', async () => {
    const { users, readAll, changedSince } = await open();
    const before = await readAll();
    users.isRefreshing = true;
    await as('north', () => users.find(1));
    users.isRefreshing = false;
    expect(await changedSince(before)).toBe('north');

    const read = () => Promise.all(['north', 'south'].map((id) => as(id, () => users.stale())));
    expect(await read()).toEqual(['north 5', 'south 6']);
    await sleep(5);
    expect(await read()).toEqual(['north 5', 'south 6']);
    await until(() => users.runs === 8);
    await lookedUp();
    expect(await read()).toEqual(['north 7', 'south 8']);
  });

  it.each(['followed', 'declared'])(
    'repeat an eviction after a %s transaction for the tenant of its call',
    async (kind) => {
      const transactions = [{ provider: Database, method: 'begin', nested: 'new' as const }];
      const { app, users, cache, readAll, changedSince } = await start({
        ...store({ tenant }),
        options: { transactions },
      });
      const begin = (work) => (kind === 'followed' ? app.get(Database).begin(work) : cache.transaction(work));
      const [evicted, commit] = [deferred(), deferred()];
      const transaction = as('south', () =>
        begin(async () => {
          await as('north', () => users.update(1));
          evicted.resolve();
          await commit.promise;
        }),
      );
      await evicted.promise;
      const before = await readAll();
      commit.resolve();
      await transaction;
      expect(await changedSince(before)).toBe('north,shared');
    },
  );

  it('follow the tenant of the call when the context is changed in place', async () => {
    const { users, readAll, changedSince } = await open();
    const before = await readAll();
    const switchTenant = () => (context.getStore()!.id = 'south');
    await as('north', () => users.update(1, switchTenant));
    expect(await changedSince(before)).toBe('north,shared');
    await as('north', () => Promise.all([users.find(2), switchTenant()]));
    expect(await as('north', () => users.find(2))).toMatch(/^north/);
  });

  it("run an Observable uncached for another tenant than the call's", async () => {
    const { users } = await open();
    const read = (caller, subscriber) => {
      const stream = as(caller, () => users.watch());
      return as(subscriber, () => lastValueFrom(stream));
    };
    const rows: string[] = [];
    for (const subscriber of ['south', 'north', 'south', 'north']) rows.push(await read('north', subscriber));
    expect(rows).toEqual(['south 1', 'north 2', 'south 3', 'north 2']);
  });

  it('stay in their own context when they join a shared stream', async () => {
    const { users } = await open();
    const read = () => lastValueFrom(users.watchCommon().pipe(map((row) => `${row} for ${tenant()}`)));
    expect(await Promise.all([as('north', read), as('south', read)])).toEqual([
      'north 1 for north',
      'north 1 for south',
    ]);
  });

  it('never collide with each other, or with a name or a key', async () => {
    const { users, cache } = await open();
    const texts = [
      '1',
      '1:',
      ':1',
      '1"1',
      '@1"1',
      'users',
      's',
      'user:1',
      'null',
      '["1"]',
      '\ud800',
      '\ud801',
      'x'.repeat(300),
    ];
    const pairs = texts.flatMap((id) => texts.map((key) => [id, key]));
    const read = () => Promise.all(pairs.map(([id, key]) => as(id, () => users.byKey(key))));
    const rows = await read();
    expect(new Set(rows).size).toBe(pairs.length);
    await as('s1', () => cache.evictAll('user'));
    await cache.evictAll('users1');
    await cache.evictAll('5:users1');
    expect(await read()).toEqual(rows);
  });

  it.each<[string, () => unknown]>([
    ['an empty string', () => ''],
    ['NaN', () => NaN],
    ['an object', () => ({ id: 'secret' })],
    ['a boolean', () => false],
    ['a promise', () => Promise.reject(new Error('secret'))],
    ['no session', () => fail(new Error('no session'))],
  ])('fail each call before it runs if the option gives %s', async (fault, badTenant) => {
    const { users, cache } = await open({ tenant: badTenant });
    for (const call of [
      () => users.find(1),
      () => users.update(1, () => users.runs++),
      () => cache.evictAll('users'),
    ]) {
      const { message } = await rejectionOf(call());
      expect(message).toContain(fault);
      expect(message).not.toContain('secret');
    }
    expect(users.runs).toBe(0);
  });

  it.each<[string, (users) => Promise<any>, string]>([
    ['result', (users) => users.page(), ''],
    ['failure', (users) => users.page(true).catch((error) => error.message), ''],
    ['stream', (users) => lastValueFrom(users.watchPage().pipe(toArray())).then(String), 'title,'],
  ])("do not share the %s of a shared method that calls a tenant's", async (_, read, start) => {
    const { users, logs } = await open();
    const gate = deferred();
    users.gate = gate.promise;
    const readBoth = () => Promise.all(['north', 'south'].map((id) => as(id, () => read(users))));
    const joined = readBoth();
    await lookedUp();
    gate.resolve();
    const rows = [`${start}north 1`, `${start}south 2`];
    expect([await joined, await readBoth()]).toEqual([rows, rows]);
    expect(logs.at('warn')).toEqual([expect.stringMatching(/age is no longer cached.*calls Users#find/)]);
  });

  it('are in no event and no log', async () => {
    const heard: unknown[] = [];
    const { app, users, logs, cache } = await open();
    app.get(Advisor).onEvent((event) => heard.push(event));
    await as('north', async () => [
      await users.page(),
      await users.find(1),
      await users.update(1),
      await cache.evictAll('users'),
    ]);
    expect(heard).toHaveLength(5);
    expect(JSON.stringify([heard, logs.entries])).not.toContain('north');
  });
});

it("does not keep a synchronous shared method that comes to call a tenant's", async () => {
  class Site {
    @Cacheable() name() {
      return tenant();
    }
    @Cacheable({ shared: true }) title(hasName) {
      return hasName ? this.name() : 'plain';
    }
  }
  const { it: site } = await bootWith(Site, [], inMemory({ tenant }));
  site.title(false);
  expect(['north', 'south'].map((id) => as(id, () => site.title(true)))).toEqual(['north', 'south']);
});

describe('tenants on a store', () => {
  it('reach a shared entry that only another app declares, even one without tenants', async () => {
    const store = new Keyv();
    const { users } = await start(inMemory({ store }));
    const { app } = await bootWith(Database, [], inMemory({ store, tenant }));
    expect([await users.common(1), await users.common(1)]).toEqual(['undefined 1', 'undefined 1']);
    await as('north', () => app.get(CacheInvalidator).evict('users', 1));
    expect(await users.common(1)).toBe('undefined 2');
  });

  it.each([
    ['one key', 1, 1, 'north,shared'],
    ['many keys of one tenant', 1, 1000, 'north,shared'],
    ['many keys of some tenants', 20, 50, 'north,shared'],
    ['many tenants', 1000, 1, 'north,south,shared'],
  ])('make up for %s after an outage, with few writes', async (_, tenants, keys, evicted) => {
    const data = new Map();
    const link = { isDown: false, writes: 0 };
    const store = {
      get: async (key) => (link.isDown ? fail() : data.get(key)),
      set: async (key, value) => (link.isDown ? fail() : (link.writes++, data.set(key, value))),
    };
    const { users, cache, readAll, changedSince } = await start(
      inMemory({ store, tenant, callbackErrors: 'log' }),
    );
    const before = await readAll();
    link.isDown = true;
    for (let index = 0; index < tenants; index++) {
      for (let key = 1; key <= keys; key++) await as(index || 'north', () => cache.evict('users', key));
    }
    Object.assign(link, { isDown: false, writes: 0 });
    const readOther = () => as('west', () => users.stale());
    while ((await readOther()) !== (await readOther())) await sleep(20);
    expect(link.writes).toBeLessThan(410);
    expect(await changedSince(before)).toBe(evicted);
  });
});

describe('an app-wide key', () => {
  const key = ({ args }) => [tenant(), ...args];
  async function warningsOf(options, cached, evicting = {}) {
    class Orders {
      @Cacheable({ name: 'orders', ...cached }) find(_id) {}
      @CacheEvict({ name: 'orders', ...evicting }) update(_id) {}
    }
    return (await bootWith(Orders, [], inMemory(options))).logs.at('warn');
  }
  const ownKey = { key: ({ args }) => args[0] };

  it("is warned of where a method's own replaces it", async () => {
    expect(await warningsOf({ cacheable: { key } }, ownKey)).toEqual([
      expect.stringMatching(/Orders#find replaces the app-wide "key".*"tenant"/),
    ]);
  });

  it('is warned of where an eviction goes by its arguments', async () => {
    expect(await warningsOf({ cacheable: { key } }, {})).toEqual([
      expect.stringMatching(/Orders#update.*Orders#find is cached by the app-wide "key".*"tenant"/),
    ]);
  });

  it('is not warned of where neither can do harm', async () => {
    expect(await warningsOf({ cacheable: { key } }, {}, { key })).toEqual([]);
    expect(await warningsOf({ cacheable: { key } }, {}, { all: true })).toEqual([]);
    expect(await warningsOf({ cacheable: { key } }, { ...ownKey, shared: true })).toEqual([]);
    expect(await warningsOf({ cacheable: { key }, tenant }, ownKey)).toEqual([]);
  });
});

it('refuses a tenant that is no synchronous function', () => {
  for (const bad of ['north', async () => 'north']) {
    expect(() => inMemory({ tenant: bad })).toThrow(/"tenant".*synchronous function/);
  }
});

it.each([{ tenant }, {}])('refuses shared as an app-wide default, with %p', async (options) => {
  await expect(boot([], inMemory({ ...options, cacheable: { shared: true } }))).rejects.toThrow(
    /CacheAdviceModule: "cacheable" cannot have "shared".*each method/,
  );
  await expect(boot([], inMemory({ ...options, cacheable: { shared: false } }))).resolves.toBeDefined();
});
