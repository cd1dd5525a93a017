import { AsyncLocalStorage } from 'node:async_hooks';
import { describe, expect, it } from '@jest/globals';
import { TimeLimited } from 'nestjs-advisor';
import { Cacheable, CacheEvict, CacheInvalidator, CacheTransaction } from 'nestjs-advisor/cache';
import { defer, lastValueFrom, Observable } from 'rxjs';
import { bootWith, deferred, fail, rejectionOf } from '../../support/app.js';
import { inMemory, lookedUp, STORES } from '../../support/cache.js';

/** One row, whose changes only their own transaction sees until the commit. */
class Users {
  committed = 'old';
  runs = 0;
  gate: any;
  private readonly open = new AsyncLocalStorage<{ row: string }>();

  async begin(work) {
    const draft = { row: this.committed };
    const result = await this.open.run(draft, work);
    this.committed = draft.row;
    return result;
  }
  @Cacheable({ name: 'users' }) async find(_id) {
    const row = (this.runs++, this.open.getStore()?.row ?? this.committed);
    await this.gate;
    return row;
  }
  @Cacheable({ name: 'users' }) watch(_id): Observable<string> {
    return defer(async () => this.open.getStore()?.row ?? this.committed);
  }
  write(row) {
    this.open.getStore()!.row = row;
  }
  @CacheEvict({ name: 'users' }) async update(_id, row) {
    this.write(row);
  }
  @CacheTransaction() async decorated(work) {
    return work();
  }
  @CacheTransaction() observed(work): Observable<any> {
    return defer(work);
  }
  @CacheTransaction() @TimeLimited({ ms: 5 }) async limited(work) {
    return work();
  }
}

const WAYS: [string, (it, cache, work) => Promise<any>][] = [
  ['@CacheTransaction()', (it, _, work) => it.decorated(work)],
  ['@CacheTransaction() on an Observable', (it, _, work) => lastValueFrom(it.observed(work))],
  ['CacheInvalidator#transaction', (_, cache, work) => cache.transaction(work)],
];

describe.each(STORES)('%s', (_, setup) => {
  describe.each(WAYS)('%s', (_, way) => {
    async function users() {
      const { it, app } = await bootWith(Users, [], setup());
      const cache = app.get(CacheInvalidator);
      const scope = (work) => way(it, cache, work);
      return { it, cache, scope, transaction: (work) => scope(() => it.begin(work)) };
    }

    it('never serves a row that was rolled back', async () => {
      const { it, transaction } = await users();
      const both = async () => [await it.find(1), await lastValueFrom(it.watch(1))];
      const seen = await rejectionOf(transaction(async () => (it.write('draft'), fail(await both()))));
      expect([...seen, ...(await both())]).toEqual(['draft', 'draft', 'old', 'old']);
    });

    it('reads its own write, and leaves the entry to others', async () => {
      const { it, transaction } = await users();
      await it.find(1);
      expect(await transaction(() => (it.write('draft'), it.find(1)))).toBe('draft');
      expect([await it.find(1), it.runs]).toEqual(['old', 2]);
    });

    it('shares no run, either way', async () => {
      const { it, transaction } = await users();
      const gate = deferred();
      it.gate = gate.promise;
      const before = it.find(1);
      const inside = transaction(() => (it.write('draft'), Promise.all([it.find(1), it.find(2)])));
      await lookedUp();
      const after = it.find(2);
      await lookedUp();
      gate.resolve();
      expect(await Promise.all([before, inside, after])).toEqual(['old', ['draft', 'draft'], 'old']);
    });

    it.each<[string, (users) => unknown]>([
      ['@CacheEvict', ({ it }) => it.update(1, 'new')],
      ['evict', ({ it, cache }) => (it.write('new'), cache.evict('users', 1))],
      ['evictAll', ({ it, cache }) => (it.write('new'), cache.evictAll('users'))],
      ['an inner transaction', ({ it, scope }) => scope(() => it.update(1, 'new'))],
    ])('evicts again after the commit, for %s', async (_, write) => {
      const all = await users();
      const commit = deferred();
      const done = all.transaction(async () => (await write(all), commit.promise));
      await lookedUp();
      expect(await all.it.find(1)).toBe('old');
      commit.resolve();
      await done;
      expect(await all.it.find(1)).toBe('new');
    });

    it('evicts again if it fails after the commit', async () => {
      const { it, scope } = await users();
      const commit = deferred();
      const work = () => it.begin(() => it.update(1, 'new').then(() => commit.promise));
      const done = rejectionOf(scope(() => work().then(() => fail('no mail'))));
      await lookedUp();
      await it.find(1);
      commit.resolve();
      expect([await done, await it.find(1)]).toEqual(['no mail', 'new']);
    });

    it('covers a transaction that it starts and does not wait for', async () => {
      const { it, scope, transaction } = await users();
      const [start, commit] = [deferred(), deferred()];
      let inner;
      await scope(async () => {
        inner = transaction(async () => {
          await start.promise;
          await it.update(1, 'new');
          await it.find(1);
          await commit.promise;
        });
      });
      start.resolve();
      await lookedUp();
      expect(await it.find(1)).toBe('old');
      commit.resolve();
      await inner;
      expect(await it.find(1)).toBe('new');
    });

    it('lets work that outlives it use the cache again', async () => {
      const { it, scope } = await users();
      const ended = deferred();
      let later;
      await scope(async () => void (later = ended.promise.then(() => it.find(1)).then(() => it.find(1))));
      ended.resolve();
      expect([await later, it.runs]).toEqual(['old', 1]);
    });
  });

  it('a transaction evicts again at its commit, though work that it gave up on hangs', async () => {
    const { it } = await bootWith(Users, [], setup());
    const [reached, commit] = [deferred(), deferred()];
    const work = async () => {
      await it.update(1, 'new');
      await rejectionOf(it.limited(() => deferred().promise));
      reached.resolve();
      await commit.promise;
    };
    const done = it.decorated(() => it.begin(work));
    await reached.promise;
    expect(await it.find(1)).toBe('old');
    commit.resolve();
    await done;
    expect(await it.find(1)).toBe('new');
  });

  it('a transaction lasts as long as work that has passed its time limit', async () => {
    const { it } = await bootWith(Users, [], setup());
    const [resume, commit] = [deferred(), deferred()];
    const work = async () => {
      await resume.promise;
      await it.update(1, 'new');
      await it.find(1);
      await commit.promise;
    };
    await rejectionOf(it.limited(() => it.begin(work)));
    resume.resolve();
    await lookedUp();
    expect(await it.find(1)).toBe('old');
    commit.resolve();
    await lookedUp();
    expect(await it.find(1)).toBe('new');
  });
});

it('@CacheTransaction() keeps a synchronous method synchronous', async () => {
  class Counter {
    runs = 0;
    @Cacheable() next() {
      return ++this.runs;
    }
    @CacheTransaction() twice() {
      return [this.next(), this.next()];
    }
  }
  const { it } = await bootWith(Counter, [], inMemory());
  expect([it.next(), it.twice(), it.next()]).toEqual([1, [2, 3], 1]);
});
