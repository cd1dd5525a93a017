import { describe, expect, it } from '@jest/globals';
import { TimeLimited } from 'nestjs-advisor';
import { Cacheable, CacheEvict, CacheInvalidator } from 'nestjs-advisor/cache';
import { defer, isObservable, lastValueFrom, Observable } from 'rxjs';
import { boot, bootWith, deferred, rejectionOf } from '../../support/app.js';
import { inMemory, lookedUp, STORES } from '../../support/cache.js';

class Filter {
  constructor(
    public team,
    public active?,
  ) {}
}
class Secret {
  #value = 1;
  get value() {
    return this.#value;
  }
}

/** Runs when it is awaited, as an ORM's does. */
class Query {
  constructor(private readonly work) {}
  then(resolve, reject) {
    return this.work().then(resolve, reject);
  }
}

class Users {
  row = 'old';
  gate: any;
  @Cacheable({ name: 'users' }) async find(..._args) {
    const { row } = this;
    await this.gate;
    return row;
  }
  @CacheEvict({ name: 'users' }) async update(..._args) {}
  @CacheEvict({ name: 'users', key: ({ args }: any) => args[0] }) async byKey(_key) {}
  @CacheEvict({ name: 'users' }) @TimeLimited({ ms: 5 }) async limitInside(_id, work) {
    await work();
  }
  @TimeLimited({ ms: 5 }) @CacheEvict({ name: 'users' }) async limitOutside(_id, work) {
    await work();
  }
  @CacheEvict({ name: 'users' }) async limitInCallee(_id, work) {
    await this.limited(work);
  }
  @TimeLimited({ ms: 5 }) async limited(work) {
    await work();
  }
  @CacheEvict({ name: 'users' }) @TimeLimited({ ms: 5 }) lazy(_id, work): Promise<unknown> {
    return new Query(work) as any;
  }
  @CacheEvict({ name: 'users' }) observedInCallee(_id, work): Observable<any> {
    return defer(() => this.limited(work));
  }
  @CacheEvict({ name: 'users' }) @TimeLimited({ ms: 5 }) observed(_id, work): Observable<any> {
    return defer(work);
  }
}

describe.each(STORES)('an eviction %s', (_, setup) => {
  async function afterEvicting(args, evict) {
    const { it, app, errors } = await bootWith(Users, [], setup());
    await it.find(...args);
    it.row = 'new';
    await evict(it, app.get(CacheInvalidator));
    expect(errors).toEqual([]);
    return it.find(...args);
  }

  const long = 'x'.repeat(5000);
  it.each<[any[], any[]]>([
    [[1], [1, { name: 'Jane' }]],
    [[1], [1, new Secret()]],
    [[1], [1, () => {}]],
    [[1], ['1', {}]],
    [['1'], [1n]],
    [[1, undefined], [1]],
    [[1], [1, undefined]],
    [[], []],
    [[undefined], []],
    [
      ['acme', 1],
      ['acme', '1', {}],
    ],
    [
      [1, 2, 3, 4, 5, 6, 7, 8, 9, 10],
      [1, 2, 3, 4, 5, 6, 7, 8, 9, 10, {}],
    ],
    [[[1, 2]], [[1, 2], {}]],
    [[['acme', 1]], ['acme', 1, {}]],
    [[new Filter('a')], [{ team: 'a' }]],
    [[{ active: true, team: 1 }], [new Filter('1', true)]],
    [[long], [long, {}]],
    [[2], [[1, 2]]],
    [['2'], [new Set([1, 2]), {}]],
    [
      ['acme', 2],
      ['acme', [1, 2]],
    ],
  ])('reaches a read by the leading arguments: case %#', async (read, write) => {
    expect(await afterEvicting(read, (it) => it.update(...write))).toBe('new');
  });

  it.each<[any[], unknown]>([
    [[1], 1],
    [['1'], 1],
    [[1, undefined], 1],
    [[1], [1]],
    [[[1, 2]], [1, 2]],
    [[[1]], [1]],
    [[2], [1, 2]],
    [
      [1, 'de'],
      ['1', 'de'],
    ],
    [[], []],
    [[null], null],
    [[0], -0],
  ])('reaches find(...%p) by the key %p', async (read, key) => {
    expect(await afterEvicting(read, (it) => it.byKey(key))).toBe('new');
    expect(await afterEvicting(read, (_, cache) => cache.evict('users', key))).toBe('new');
  });

  it('leaves other keys alone, unless it is for all', async () => {
    expect(await afterEvicting([2], (it) => it.update(1, 2))).toBe('old');
    expect(await afterEvicting([2], (_, cache) => cache.evict('users', 1))).toBe('old');
    expect(await afterEvicting([2], (_, cache) => cache.evictAll('users'))).toBe('new');
  });

  it('uses the arguments as they were given, though the method changes them', async () => {
    class Teams {
      runs = 0;
      @Cacheable({ name: 'teams' }) async find(_filter) {
        return ++this.runs;
      }
      @CacheEvict({ name: 'teams' }) async update(filter) {
        filter.active = true;
      }
    }
    const { it } = await bootWith(Teams, [], setup());
    await it.find({ team: 1 });
    await it.update({ team: 1 });
    expect(await it.find({ team: 1 })).toBe(2);
  });

  it('is not undone by a read under way with a looser key, which is joined no more', async () => {
    const { it } = await bootWith(Users, [], setup());
    const gate = deferred();
    it.gate = gate.promise;
    const [slow, other] = [it.find('1', undefined), it.find(2)];
    await lookedUp();
    it.row = 'new';
    await it.update(1, {});
    const [later, joined] = [it.find('1', undefined), it.find(2)];
    gate.resolve();
    expect(await Promise.all([slow, later, other, joined])).toEqual(['old', 'new', 'old', 'old']);
    expect(await it.find('1', undefined)).toBe('new');
  });

  it.each(['limitInside', 'limitOutside', 'limitInCallee', 'lazy', 'observedInCallee'])(
    'follows a write that commits after its time limit: %s',
    async (method) => {
      const { it } = await bootWith(Users, [], setup());
      const commit = deferred();
      const write = it[method](1, () => commit.promise.then(() => (it.row = 'new')));
      await rejectionOf(isObservable(write) ? lastValueFrom(write) : write);
      expect(await it.find(1)).toBe('old');
      commit.resolve();
      await lookedUp();
      expect(await it.find(1)).toBe('new');
    },
  );

  it('is done when the time limit of an Observable runs out', async () => {
    const timeOut = (it) =>
      rejectionOf(lastValueFrom(it.observed(1, () => deferred().promise))).then(lookedUp);
    expect(await afterEvicting([1], timeOut)).toBe('new');
  });

  it('by CacheInvalidator refuses a bad name or key', async () => {
    const cache: any = (await boot([Users], setup())).get(CacheInvalidator);
    await expect(async () => cache.evictAll()).rejects.toThrow(/name/);
    await expect(async () => cache.evict('users', new Secret())).rejects.toThrow(/key/);
  });
});

describe('the bootstrap', () => {
  const warningsOf = async (...providers) => (await boot(providers, inMemory())).logs.at('warn');
  class Reads {
    @Cacheable({ name: 'users' }) async find(_team, _id) {}
    @Cacheable({ name: 'orders' }) async order(_id) {}
  }

  it('warns of a name that no Cacheable has, with the nearest', async () => {
    class Writes {
      @CacheEvict({ name: 'user', all: true }) async clear() {}
    }
    expect(await warningsOf(Writes, Reads)).toEqual([expect.stringMatching(/Writes#clear.*user\b.*users/)]);
  });

  it('warns of an eviction with too few arguments to match', async () => {
    class Writes {
      @CacheEvict({ name: 'orders' }) async clear() {}
    }
    expect(await warningsOf(Writes, Reads)).toEqual([expect.stringMatching(/Writes#clear.*all/)]);
  });

  it('warns of an eviction by arguments whose cached method has none', async () => {
    class Lists {
      runs = 0;
      @Cacheable({ name: 'list' }) async findAll() {
        return ++this.runs;
      }
      @CacheEvict({ name: 'list' }) async create(_dto) {}
    }
    expect(await warningsOf(Lists)).toEqual([expect.stringMatching(/Lists#create.*all/)]);
  });

  it('warns of an eviction that lacks a later argument, or has another type there', async () => {
    class Feeds {
      @Cacheable({ name: 'feed' }) async feed(_user: string, _page: number) {}
      @CacheEvict({ name: 'feed' }) async markRead(_user: string) {}
      @CacheEvict({ name: 'feed' }) async filter(_user: string, _filter: Filter) {}
      @CacheEvict({ name: 'feed' }) async markPage(_user: string, _page: number) {}
      @CacheEvict({ name: 'feed' }) async markPages(_user: string, _pages: number[]) {}
      @CacheEvict({ name: 'feed' }) async markPair(_pair: [string, number]) {}
      @Cacheable({ name: 'inbox' }) async inbox(_user: string, _page = 1) {}
      @CacheEvict({ name: 'inbox' }) async archive(_user: string) {}
    }
    expect((await warningsOf(Feeds)).sort().reverse()).toEqual([
      expect.stringMatching(/Feeds#markRead.*never match.*Feeds#feed/),
      expect.stringMatching(/Feeds#filter.*never match.*Feeds#feed/),
    ]);
  });

  it('says nothing of evictions that can match', async () => {
    class Writes {
      @CacheEvict({ name: 'users' }) async update(_team, _id, _dto) {}
      @CacheEvict({ name: 'users' }) async spread(..._args) {}
      @CacheEvict({ name: 'users' }) async defaulted(_team, _id = 1) {}
      @CacheEvict({ name: 'users', all: true }) async clear() {}
      @CacheEvict({ name: 'orders', key: () => 1 }) async first() {}
    }
    expect(await warningsOf(Writes, Reads)).toEqual([]);
  });
});
