import { afterEach, describe, expect, it, jest } from '@jest/globals';
import { CACHE_MANAGER, CacheModule } from '@nestjs/cache-manager';
import { Scope } from '@nestjs/common';
import fc from 'fast-check';
import { Keyv } from 'keyv';
import { AdviceUsageError, CallbackError, TimeLimited } from 'nestjs-advisor';
import { Cacheable, CacheAdviceModule, CacheEvict, CacheEvictor, CallCache } from 'nestjs-advisor/cache';
import { concat, defer, lastValueFrom, NEVER, Observable, of, Subject, toArray } from 'rxjs';
import { boot, bootWith, deferred, fail, rejectionOf, sleep } from '../../support/app.js';
import { BAD_DURATIONS, KINDS, methodOf, never } from '../../support/kinds.js';

afterEach(() => void jest.useRealTimers());

async function users(imports, options = {}) {
  class Users {
    runs = 0;
    body: any = () => this.runs;
    @Cacheable({ name: 'users', ...options }) async find(...args) {
      return (this.runs++, this.body(...args));
    }
    @Cacheable({ name: 'users' }) async profile(_id) {
      return `profile ${++this.runs}`;
    }
    @Cacheable({ name: 'orders' }) async orders(_id) {
      return `orders ${++this.runs}`;
    }
    @Cacheable({ name: 'users' }) watch(_id): Observable<any> {
      return defer(() => (this.runs++, this.body()));
    }
    @CacheEvict({ name: 'users' }) async touch(..._args) {
      return this.body();
    }
    @CacheEvict({ name: 'users', key: ({ args }: any) => args[0].id }) async save(_user) {}
    @CacheEvict({ name: 'users', all: true }) async clear() {}
  }
  return bootWith(Users, [], { imports });
}
const valuesOf = (observable) => lastValueFrom(observable.pipe(toArray()));
const inKeyv = (store: any = new Keyv(), rest = {}) => [CacheAdviceModule.forRoot({ store, ...rest })];

describe.each([
  ['in memory', () => [CacheAdviceModule.forRoot()]],
  ['in Keyv', () => inKeyv()],
  ['in CACHE_MANAGER', () => [CacheModule.register(), CacheAdviceModule.forRoot({ store: CACHE_MANAGER })]],
])('@Cacheable %s', (_, imports) => {
  it.each([0, false, '', null, undefined])('takes %p for a hit', async (value) => {
    const { it } = await users(imports());
    it.body = () => value;
    expect([await it.find(1), await it.find(1), it.runs]).toEqual([value, value, 1]);
  });

  it('runs once for concurrent misses, and keeps no error', async () => {
    const { it } = await users(imports());
    it.body = () => sleep(5).then(() => fail());
    expect((await Promise.allSettled([it.find(1), it.find(1)])).map(({ status }) => status)).toEqual([
      'rejected',
      'rejected',
    ]);
    it.body = () => sleep(5).then(() => it.runs);
    expect(await Promise.all([it.find(1), it.find(1), it.find(1)])).toEqual([2, 2, 2]);
  });

  it('keeps a result for ttlMs, and only when it is wanted', async () => {
    const { it } = await users(imports(), { ttlMs: 1000, when: (result) => result !== 1 });
    jest.useFakeTimers({ doNotFake: ['nextTick'] });
    const findAfter = (ms) => (jest.advanceTimersByTime(ms), it.find(1));
    expect([await findAfter(0), await findAfter(0), await findAfter(999), await findAfter(2)]).toEqual([
      1, 2, 2, 3,
    ]);
  });

  it("keeps an Observable's values, once it has completed", async () => {
    const { it } = await users(imports());
    it.body = () => concat(of(1), NEVER);
    const partial = it.watch(1).subscribe();
    await sleep(5);
    partial.unsubscribe();
    it.body = () =>
      concat(
        of(1),
        defer(() => fail()),
      );
    await expect(valuesOf(it.watch(1))).rejects.toThrow('boom');
    it.body = () =>
      concat(
        of(1),
        sleep(5).then(() => 2),
      );
    const seen = [
      ...(await Promise.all([valuesOf(it.watch(1)), valuesOf(it.watch(1))])),
      await valuesOf(it.watch(1)),
    ];
    expect([seen, it.runs]).toEqual([Array(3).fill([1, 2]), 3]);
  });

  it('tells apart values that JSON confuses', async () => {
    const { it } = await users(imports());
    const values = [
      1,
      '1',
      1n,
      0,
      -0,
      NaN,
      Infinity,
      null,
      undefined,
      'undefined',
      ['undefined'],
      {},
      { a: undefined },
      [],
      [null],
    ];
    const more = [
      new Date(0),
      new Date(0).toJSON(),
      new Map(),
      new Set(),
      new Map([[1, 2]]),
      new Set([1, 2]),
      [1, 2],
      Buffer.from('a'),
    ];
    const long = ['x'.repeat(1e4) + '\ud800', 'x'.repeat(1e4) + '\ud801', { a: 1, b: 2 }, { b: 2, a: 1 }];
    const calls = [[], [1, 2], ['1,2'], ...[...values, ...more, ...long].map((value) => [value])];
    for (const _round of [1, 2])
      for (const [index, args] of calls.entries()) expect(await it.find(...args)).toBe(index + 1);
  });

  it('tells apart methods, tokens, transient instances, and an override from its super', async () => {
    let made = 0;
    class Base {
      id = ++made;
      @Cacheable({ name: 'one' }) async a() {
        return `a${this.id}`;
      }
      @Cacheable({ name: 'one' }) async b() {
        return `b${this.id}`;
      }
    }
    class Child extends Base {
      @Cacheable({ name: 'one' }) override async a() {
        return `child ${await super.a()}`;
      }
      viaSuper() {
        return super.a();
      }
    }
    const providers = [
      Child,
      { provide: 'x', useClass: Base },
      { provide: 'y', useClass: Base },
      { provide: 't', useClass: Base, scope: Scope.TRANSIENT },
    ];
    const app = await boot(providers, { imports: imports() });
    const child = app.get(Child);
    for (const one of [app.get('x'), app.get('y'), await app.resolve('t'), await app.resolve('t')]) {
      expect([await one.a(), await one.b()]).toEqual([`a${one.id}`, `b${one.id}`]);
    }
    expect([await child.a(), await child.viaSuper()]).toEqual([`child a${child.id}`, `a${child.id}`]);
  });

  it('evicts by arguments, by key, or all of one cache and no other', async () => {
    const { it } = await users(imports());
    const read = async () => [
      await it.find(1),
      await it.profile(1),
      await it.find(2, 'x'),
      await it.orders(1),
    ];
    expect(await read()).toEqual([1, 'profile 2', 3, 'orders 4']);
    await it.touch(2, 'x');
    expect(await read()).toEqual([1, 'profile 2', 5, 'orders 4']);
    await it.save({ id: 1 });
    expect(await read()).toEqual([6, 'profile 7', 5, 'orders 4']);
    await it.save({ id: [2, 'x'] });
    expect(await read()).toEqual([6, 'profile 7', 8, 'orders 4']);
    await it.clear();
    expect(await read()).toEqual([9, 'profile 10', 11, 'orders 4']);
    it.body = fail;
    await rejectionOf(it.touch(1));
    expect(await it.find(1)).toBe(9);
  });

  it.each(['save', 'clear'])('does not let a slow read undo %s', async (evict) => {
    const { it } = await users(imports());
    const [started, old] = [deferred(), deferred()];
    it.body = () => (started.resolve(), old.promise);
    const slow = it.find(1);
    await started.promise;
    await it[evict]({ id: 1 });
    it.body = () => 'new';
    expect(await it.find(1)).toBe('new');
    old.resolve('old');
    expect([await slow, await it.find(1)]).toEqual(['old', 'new']);
  });

  it('lets go of a run that has hit its time limit', async () => {
    const { call } = await methodOf('Promise', [TimeLimited({ ms: 200 }), Cacheable({ key: () => 1 })], [], {
      imports: imports(),
    });
    await rejectionOf(call(never));
    expect(await call(() => 'fresh')).toBe('fresh');
  });
});

describe('@Cacheable', () => {
  const imports = () => [CacheAdviceModule.forRoot({ maxEntries: 2 })];

  it('in memory keeps the kind of an undeclared result, shares one object, and is bounded', async () => {
    class Source {
      runs = 0;
      sync(id) {
        return { id, run: ++this.runs };
      }
      promise() {
        return Promise.resolve(++this.runs);
      }
      observable() {
        return of(++this.runs);
      }
      @CacheEvict({ name: 'all', all: true }) clear() {}
    }
    const pointcuts = [
      { advice: CallCache, options: { name: 'all' }, classes: [Source], methods: /sync|promise|observable/ },
    ];
    const { it } = await bootWith(Source, [], { imports: imports(), options: { pointcuts } });
    expect(it.sync(1)).toBe(it.sync(1));
    expect([2, 1, 3, 1, 2].map((id) => it.sync(id).run)).toEqual([2, 1, 3, 1, 4]);
    expect([await Promise.all([it.promise(), it.promise()]), await it.promise().then(String)]).toEqual([
      [5, 5],
      '5',
    ]);
    const stale = it.observable();
    it.clear();
    expect([await valuesOf(stale), await valuesOf(it.observable()), await valuesOf(it.observable())]).toEqual(
      [[6], [7], [7]],
    );
  });

  const cycle: any = {};
  cycle.self = cycle;
  it.each([
    [() => {}],
    [Symbol('s')],
    [cycle],
    [
      new (class Dto {
        #hidden = 1;
        read() {
          return this.#hidden;
        }
      })(),
    ],
    [
      {
        get a() {
          return 1;
        },
      },
    ],
    [new Array(1)],
  ])('asks for a key if an argument cannot be one (%#)', async (argument) => {
    const { it } = await users(imports());
    for (const method of ['find', 'touch']) {
      const error = await rejectionOf(it[method](argument));
      expect([error.constructor, error.message]).toEqual([
        AdviceUsageError,
        expect.stringMatching(`Users#${method}.*Give it a "key"`),
      ]);
    }
    await expect(it.save({})).rejects.toThrow(/gave undefined/);
  });

  it('needs a key on a request-scoped class, and then shares between requests', async () => {
    const scoped = (options) => {
      let made = 0;
      class Cart {
        id = ++made;
        @Cacheable(options) total() {
          return this.id;
        }
      }
      return boot([{ provide: 'cart', useClass: Cart, scope: Scope.REQUEST }], { imports: imports() });
    };
    await expect(scoped({})).rejects.toThrow(/Cart#total.*request-scoped.*"key"/);
    const app = await scoped({ key: () => 'jane' });
    expect([(await app.resolve('cart')).total(), (await app.resolve('cart')).total()]).toEqual([1, 1]);
  });

  it('refuses what it cannot serve', async () => {
    class Box {
      @Cacheable() get size() {
        return 1;
      }
      set size(_size) {}
    }
    const cached = (options, modules = imports()) =>
      methodOf('sync', [Cacheable(options)], [], { imports: modules });
    for (const ttlMs of [...BAD_DURATIONS.slice(0, 3), 0, Infinity])
      await expect(cached({ ttlMs })).rejects.toThrow(/Subject#run.*"ttlMs" must be/);
    await expect(cached({}, inKeyv())).rejects.toThrow(/Subject#run.*Make the method async/);
    await expect(boot([], { imports: inKeyv('absent') })).rejects.toThrow(/absent/);
    await expect(boot([Box], { imports: imports() })).rejects.toThrow(/Box#size.*setter/);
    await expect(methodOf('sync', [CacheEvict({} as any)], [], { imports: imports() })).rejects.toThrow(
      /"name" must be/,
    );
    const { call } = await cached({ key: () => 1 });
    for (const live of [new Subject(), [1].values()])
      await expect(call(() => live)).rejects.toThrow(/cannot keep the result/);
  });
});

it.each(KINDS)('@CacheEvict on a %s method evicts after success only', async (kind) => {
  let runs = 0;
  class Reader {
    @Cacheable({ name: 'all' }) read() {
      return ++runs;
    }
  }
  const { app, call } = await methodOf(kind, [CacheEvict({ name: 'all', all: true })], [Reader], {
    imports: [CacheAdviceModule.forRoot()],
  });
  const reads = [app.get(Reader).read()];
  await rejectionOf(call(fail));
  reads.push(app.get(Reader).read());
  await call(() => reads.push(app.get(Reader).read()));
  expect([...reads, app.get(Reader).read()]).toEqual([1, 1, 1, 2]);
});

it('@Cacheable takes app-wide defaults, and an eviction works from a pointcut', async () => {
  class Source {
    runs = 0;
    @Cacheable() read() {
      return ++this.runs;
    }
    write() {}
  }
  const imports = [CacheAdviceModule.forRoot({ cacheable: { name: 'default' } })];
  const pointcuts = [
    { advice: CacheEvictor, options: { name: 'default' }, classes: [Source], methods: ['write'] },
  ];
  const { it: source } = await bootWith(Source, [], { imports, options: { pointcuts } });
  expect([source.read(), source.read(), source.write(), source.read()]).toEqual([1, 1, undefined, 2]);
});

describe('a remote store', () => {
  it('gives back an equal copy of any plain data', async () => {
    const { it } = await users(inKeyv());
    const leaves = {
      withBigInt: true,
      withDate: true,
      withMap: true,
      withSet: true,
      withNullPrototype: true,
    };
    let id = 0;
    const property = fc.asyncProperty(fc.anything(leaves), async (value) => {
      it.body = () => [value, Buffer.from('a'), new Uint8Array(2)];
      const first = await it.find(++id);
      const second = await it.find(id);
      expect([it.runs, second === first]).toEqual([id, false]);
      // As text, which shows types and prototypes, and in which two invalid dates are equal.
      expect(fc.stringify(second)).toBe(fc.stringify(first));
    });
    await fc.assert(property, { seed: 6, numRuns: 200 });
  });

  it('is not given a class instance, which would come back as something else', async () => {
    class User {}
    const { it, logs } = await users(inKeyv());
    it.body = () => ({ user: new User() });
    for (const _time of [1, 2]) expect((await it.find(1)).user).toBeInstanceOf(User);
    expect(logs.at('warn')).toEqual([expect.stringMatching(/Users#find is not cached.*an instance of User/)]);
  });

  it('holds no argument in a key, opens format version 1, and takes another version for a miss', async () => {
    const map = new Map();
    const store = new Keyv({ store: map, namespace: undefined, useKeyPrefix: false });
    const { it } = await users(inKeyv(store), { name: undefined });
    await it.find('hunter2');
    const key = 'advisor:entry:a4c0b590081cf69946509acad209ef1364ff44132d6daa40ef4975dfeb7c4467';
    expect([...map.keys()]).toEqual([key]);
    await store.set(
      key,
      '{"version":1,"stamps":[],"kind":"promise","value":["Object","at",["Date",0],"n",["Array",["bigint","7"],null]]}',
    );
    expect(await it.find('hunter2')).toEqual({ at: new Date(0), n: [7n, null] });
    for (const [index, text] of ['{"version":2,"stamps":[],"value":0}', 'not JSON'].entries()) {
      await store.set(key, text);
      expect(await it.find('hunter2')).toBe(index + 2);
    }
  });

  const adapter = (work) => new Keyv({ store: { get: work, set: work, delete: work, clear: work } as any });
  it.each([
    ['hangs', () => adapter(never)],
    ['fails behind Keyv', () => adapter(async () => fail())],
    ['throws', () => ({ get: () => fail(), set: () => fail() })],
  ])('that %s costs a warning, and makes an eviction fail', async (_, store) => {
    const { it, logs } = await users(inKeyv(store(), { timeoutMs: 10 }));
    expect([await it.find(1), await it.find(1)]).toEqual([1, 2]);
    expect(logs.at('warn').filter((line) => line.includes('Users#find runs uncached'))).toHaveLength(1);
    await expect(it.clear()).rejects.toThrow(CallbackError);
  });

  it('that drops writes in silence makes an eviction fail', async () => {
    const keyv = new Keyv();
    const { it } = await users(inKeyv(keyv));
    await it.find(1);
    keyv.set = async () => true;
    await expect(it.save({ id: 1 })).rejects.toThrow(/did not take the eviction/);
  });
});
