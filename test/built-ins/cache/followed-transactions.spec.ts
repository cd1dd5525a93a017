import { AsyncLocalStorage } from 'node:async_hooks';
import { describe, expect, it } from '@jest/globals';
import { Keyv } from 'keyv';
import { afterCommit, CallbackError, currentTransaction, outsideTransaction } from 'nestjs-advisor';
import { Cacheable, CacheEvict, CacheInvalidator, CacheTransaction } from 'nestjs-advisor/cache';
import { defer, lastValueFrom, Observable, Subject } from 'rxjs';
import { bootWith, deferred, fail, rejectionOf, sleep, thrownBy, until } from '../../support/app.js';
import { inMemory, lookedUp, STORES } from '../../support/cache.js';

/** One row, whose changes only their own transaction sees until the commit. */
class Database {
  committed = 'old';
  losesAnswer = false;
  private readonly open = new AsyncLocalStorage<{ row?: string }>();

  async begin(work) {
    const draft: { row?: string } = {};
    const result = await this.open.run(draft, work);
    this.committed = draft.row ?? this.committed;
    return this.losesAnswer ? fail(new Error('connection lost')) : result;
  }
  async join(work) {
    return work();
  }
  read() {
    return this.open.getStore()?.row ?? this.committed;
  }
  write(row) {
    this.open.getStore()!.row = row;
  }
}

class Users {
  db: Database;
  runs = 0;
  gate: any;

  private async load() {
    const row = (this.runs++, this.db.read());
    await this.gate;
    return row;
  }
  @Cacheable({ name: 'users', tags: ({ args }) => [`user:${args[0]}`] }) async find(_id) {
    return this.load();
  }
  @Cacheable({ inTransaction: true }) async country() {
    return this.load();
  }
  @Cacheable({ inTransaction: true, ttlMs: 1, staleMs: 60_000 }) async rate() {
    return this.load();
  }
  @Cacheable() async report() {
    return this.db.begin(async () => [await this.find(1), await this.find(1)]);
  }
  @Cacheable() watch(): Observable<string> {
    return defer(() => this.load());
  }
  @CacheEvict({ name: 'users' }) async change(_id, work) {
    return work();
  }
  @CacheEvict({ name: 'users' }) changeUntil(_id, source): Observable<any> {
    return source;
  }
  @CacheTransaction() async declared(work) {
    return work();
  }
}

const transactions = [
  { provider: Database, method: 'begin', nested: 'new' as const },
  { provider: Database, method: 'join', nested: 'join' as const },
];

async function start<T extends Users>(setup, type: new () => T = Users as any) {
  const booted = await bootWith(type, [Database], { ...setup, options: { transactions } });
  const db = (booted.it.db = booted.app.get(Database));
  return { ...booted, db, cache: booted.app.get(CacheInvalidator) };
}

/** Does `work` in a transaction, and lets another request cache the old row before the commit. */
async function commitAfterRead({ it, db }, work) {
  const [reached, commit] = [deferred(), deferred()];
  const done = db.begin(async () => (db.write('new'), await work(), reached.resolve(), commit.promise));
  await reached.promise;
  expect(await it.find(1)).toBe('old');
  commit.resolve();
  await done;
}

describe.each(STORES)('in a followed transaction, %s', (_, setup) => {
  it('a cached method neither reads nor stores', async () => {
    const { it, db } = await start(setup());
    await it.find(1);
    const both = async () => [await it.find(1), await it.find(2)];
    const seen = await rejectionOf(db.begin(async () => (db.write('draft'), fail(await both()))));
    expect([...seen, ...(await both()), it.runs]).toEqual(['draft', 'draft', 'old', 'old', 4]);
  });

  it('shares no run, either way', async () => {
    const { it, db } = await start(setup());
    const gate = deferred();
    it.gate = gate.promise;
    const before = it.find(1);
    const inside = db.begin(() => (db.write('draft'), Promise.all([it.find(1), it.find(2)])));
    const after = it.find(2);
    await until(() => it.runs === 4);
    gate.resolve();
    expect(await Promise.all([before, inside, after])).toEqual(['old', ['draft', 'draft'], 'old']);
  });

  it('an Observable that was made outside is not answered inside', async () => {
    const { it, db } = await start(setup());
    await lastValueFrom(it.watch());
    const made = it.watch();
    expect(await db.begin(() => (db.write('draft'), lastValueFrom(made)))).toBe('draft');
  });

  it('a method that opens its own is cached, and what it calls there is not', async () => {
    const { it } = await start(setup());
    await Promise.all([it.report(), it.report()]);
    expect([await it.report(), it.runs]).toEqual([['old', 'old'], 2]);
  });

  it('outsideTransaction uses the cache', async () => {
    const { it, db } = await start(setup());
    await db.begin(() => outsideTransaction(() => it.find(1).then(() => it.find(1))));
    expect(it.runs).toBe(1);
  });

  it('inTransaction reads and stores, and shares a run within the transaction', async () => {
    const { it, db } = await start(setup());
    await db.begin(() => Promise.all([it.country(), it.country()]));
    await db.begin(() => it.country());
    await it.declared(() => it.country());
    expect([await it.country(), it.runs]).toEqual(['old', 1]);
  });

  it('inTransaction does not wait for a run outside, which may wait for its connection', async () => {
    const { it, db } = await start(setup());
    const gate = deferred();
    it.gate = gate.promise;
    const outside = it.country();
    await until(() => it.runs === 1);
    it.gate = undefined;
    expect(await db.begin(() => it.country())).toBe('old');
    gate.resolve();
    await outside;
  });

  it('inTransaction leaves the refresh of a stale entry to a call outside', async () => {
    const { it, db } = await start(setup());
    await it.rate();
    await sleep(5);
    expect(await db.begin(() => (db.write('new'), it.rate()))).toBe('old');
    await lookedUp();
    expect([it.runs, await it.rate()]).toEqual([1, 'old']);
    await until(() => it.runs === 2);
  });

  it.each<[string, (all) => unknown]>([
    ['CacheEvict', ({ it }) => it.change(1, () => {})],
    ['evict', ({ cache }) => cache.evict('users', 1)],
    ['evictAll', ({ cache }) => cache.evictAll('users')],
    ['evictTags', ({ cache }) => cache.evictTags(['user:1'])],
    ['a new transaction inside', ({ db, cache }) => db.begin(() => cache.evict('users', 1))],
    ['a CacheTransaction inside', ({ it, cache }) => it.declared(() => cache.evict('users', 1))],
    ['a joined call that failed', ({ it, db }) => rejectionOf(it.change(1, () => db.join(fail)))],
  ])('evicts again after the commit, for %s', async (_, evict) => {
    const all = await start(setup());
    await commitAfterRead(all, () => evict(all));
    expect(await all.it.find(1)).toBe('new');
  });

  it('evicts again for an Observable that ends in another context', async () => {
    const all = await start(setup());
    const source = new Subject();
    void until(() => source.observed).then(() => source.complete());
    await commitAfterRead(all, () => lastValueFrom(all.it.changeUntil(1, source), { defaultValue: 0 }));
    expect(await all.it.find(1)).toBe('new');
  });

  it('evicts at once too', async () => {
    const { it, db, cache } = await start(setup());
    await it.find(1);
    await db.begin(() => cache.evict('users', 1).then(() => outsideTransaction(() => it.find(1))));
    expect(it.runs).toBe(2);
  });

  it.each<[string, (cache, ids) => unknown]>([
    ['keys', (cache, ids) => cache.evict('users', ids)],
    ['tags', (cache, ids) => cache.evictTags(ids.map((id) => `user:${id}`))],
  ])('evicts the whole cache after very many %s', async (_, evict) => {
    const all = await start(setup());
    const idsFrom = (first) => Array.from({ length: 700 }, (_, index) => first + index);
    await commitAfterRead(all, async () => {
      for (const first of [1000, 2000, 3000]) await evict(all.cache, idsFrom(first));
    });
    expect(await all.it.find(1)).toBe('new');
  });

  describe('CacheEvict above the boundary', () => {
    it('evicts before the work after the commit', async () => {
      const { it, db } = await start(setup());
      await it.find(1);
      let seen;
      const write = () => (db.write('new'), afterCommit(async () => (seen = await it.find(1))));
      await it.change(1, () => db.begin(write));
      expect(seen).toBe('new');
    });

    it.each(['committed', 'unknown'])('evicts if the call fails, and the end was %s', async (end) => {
      const { it, db } = await start(setup());
      await it.find(1);
      db.losesAnswer = end === 'unknown';
      await rejectionOf(it.change(1, () => db.begin(() => db.write('new')).then(() => fail())));
      expect(await it.find(1)).toBe('new');
    });

    it('keeps the entry after a rollback', async () => {
      const { it, db } = await start(setup());
      await it.find(1);
      await rejectionOf(it.change(1, () => db.begin(fail)));
      expect([await it.find(1), it.runs]).toEqual(['old', 1]);
    });
  });
});

describe('a lazy result whose type is not declared, made outside a transaction and run inside', () => {
  class Lazy extends Users {
    @Cacheable() stream(): any {
      return defer(async () => [this.db.read(), await this.gate][0]);
    }
    @Cacheable() query(): any {
      return { then: (resolve) => resolve(this.db.read()), toSQL: () => 'select' };
    }
  }

  it.each<[string, (it) => any, (made) => Promise<any>]>([
    ['an Observable', (it) => it.stream(), (made) => lastValueFrom(made)],
    ['a query', (it) => it.query(), async (made) => await made],
  ])('is not answered from an entry, for %s', async (_, make, run) => {
    const { it, db } = await start(inMemory(), Lazy);
    await run(make(it));
    const made = make(it);
    const seen = await rejectionOf(db.begin(async () => (db.write('draft'), fail(await run(made)))));
    expect([seen, await run(make(it))]).toEqual(['draft', 'old']);
  });

  it('does not join a run', async () => {
    const { it, db } = await start(inMemory(), Lazy);
    const gate = deferred();
    it.gate = gate.promise;
    const outside = lastValueFrom(it.stream());
    const made = it.stream();
    const inside = db.begin(() => (db.write('draft'), lastValueFrom(made)));
    gate.resolve();
    expect(await Promise.all([outside, inside])).toEqual(['old', 'draft']);
  });
});

/** A store that keeps its old entries through an outage. */
class Store {
  isDown = false;
  isReadOnly = false;
  writes = 0;
  private readonly keyv = new Keyv();

  async get(key) {
    return this.isDown ? fail(new Error('down')) : this.keyv.get(key);
  }
  async set(key, value, ttlMs) {
    if (this.isDown || this.isReadOnly) throw new Error('no writes');
    return (this.writes++, this.keyv.set(key, value, ttlMs));
  }
}

it('a transaction repeats each eviction once', async () => {
  const store = new Store();
  const { db, cache } = await start(inMemory({ store }));
  await cache.evict('users', 1);
  const writesOfOne = store.writes;
  await db.begin(async () => {
    for (let count = 0; count < 5; count++) await db.join(() => cache.evict('users', 1));
    store.writes = 0;
  });
  expect(store.writes).toBe(writesOfOne);
});

describe('an eviction that the store does not take', () => {
  async function expectSaved(options, write) {
    const store = new Store();
    const all = await start(inMemory({ store, ...options }));
    const { it, db, logs } = all;
    await it.find(1);
    await write({ ...all, stop: () => (store.isDown = true) });
    [store.isDown, store.isReadOnly] = [false, true];
    await lookedUp();
    expect([db.committed, await it.find(1)]).toEqual(['new', 'new']);
    expect(logs.at('error').join()).toMatch(/failed with Error: down/);

    store.isReadOnly = false;
    const isCachedAgain = async () => it.runs === (await it.find(1), it.runs);
    while (!(await isCachedAgain())) await sleep(10);
    expect(await it.find(1)).toBe('new');
    return all;
  }

  const save = (db) => db.begin(() => db.write('new'));

  it.each<[string, (all) => unknown]>([
    ['above the boundary', ({ it, db, stop }) => (stop(), it.change(1, () => save(db)))],
    ['below it', ({ it, db, stop }) => (stop(), db.begin(() => it.change(1, () => db.write('new'))))],
    [
      'by CacheInvalidator',
      ({ db, cache, stop }) => db.begin(() => (stop(), db.write('new'), cache.evictAll('users'))),
    ],
    [
      'as it is repeated',
      ({ it, db, stop }) => db.begin(() => it.change(1, () => db.write('new')).then(stop)),
    ],
    [
      'under CacheTransaction',
      ({ it, db, stop }) => it.declared(() => it.change(1, () => save(db)).then(stop)),
    ],
    [
      'under CacheInvalidator#transaction',
      ({ it, db, cache, stop }) => cache.transaction(() => it.change(1, () => save(db)).then(stop)),
    ],
  ])('fails no followed transaction, %s', async (_, write) => {
    await expectSaved({ callbackErrors: 'throw' }, write);
  });

  const UNFOLLOWED: [string, (all) => Promise<any>][] = [
    ['CacheEvict', ({ it, stop }) => it.change(1, stop)],
    ['evict', ({ cache, stop }) => (stop(), cache.evict('users', 1))],
    ['evictAll', ({ cache, stop }) => (stop(), cache.evictAll('users'))],
    ['evictTags', ({ cache, stop }) => (stop(), cache.evictTags(['user:1']))],
    ['CacheTransaction', ({ it, cache, stop }) => it.declared(() => cache.evict('users', 1).then(stop))],
    ['transaction', ({ cache, stop }) => cache.transaction(() => cache.evict('users', 1).then(stop))],
  ];

  it.each(UNFOLLOWED)("fails no call with callbackErrors: 'log', for %s", async (_, evict) => {
    await expectSaved({ callbackErrors: 'log' }, (all) => ((all.db.committed = 'new'), evict(all)));
  });

  it.each(UNFOLLOWED)('otherwise fails a call that has no transaction, for %s', async (_, evict) => {
    const store = new Store();
    const all = await start(inMemory({ store }));
    await all.it.find(1);
    expect(await rejectionOf(evict({ ...all, stop: () => (store.isDown = true) }))).toBeInstanceOf(Error);
  });

  it('is told to onCallbackError', async () => {
    const { errors } = await expectSaved({}, ({ it, db, stop }) => (stop(), it.change(1, () => save(db))));
    expect(errors).toEqual([expect.any(CallbackError)]);
  });
});

it('CacheTransaction is no transaction to anything but the cache', async () => {
  const { it, app } = await bootWith(Users, [], inMemory());
  const seen = [
    await it.declared(currentTransaction),
    await app.get(CacheInvalidator).transaction(currentTransaction),
  ];
  expect(seen).toEqual([undefined, undefined]);
});

it('refuses bad values of the two options', async () => {
  class Bad {
    @Cacheable({ inTransaction: 'yes' as any }) find() {}
  }
  expect(thrownBy(() => inMemory({ callbackErrors: 'ignore' })).message).toContain('callbackErrors');
  expect((await rejectionOf(bootWith(Bad, [], inMemory()))).message).toContain('inTransaction');
});
