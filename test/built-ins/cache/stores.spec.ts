import { afterEach, beforeEach, describe, expect, it, jest } from '@jest/globals';
import { Test } from '@nestjs/testing';
import { Keyv } from 'keyv';
import { Advisor, AdvisorModule, CallbackError } from 'nestjs-advisor';
import { Cacheable, CacheAdviceModule, CacheEvict } from 'nestjs-advisor/cache';
import { EventEmitter } from 'node:events';
import { bootWith, deferred, LogRecorder, rejectionOf, sleep } from '../../support/app.js';

beforeEach(() => void jest.useFakeTimers({ doNotFake: ['nextTick', 'setImmediate'] }));
afterEach(() => void jest.useRealTimers());
const pass = (ms) => jest.advanceTimersByTimeAsync(ms);

/** A store that can fail, hold its commands until it is back, lose them, or be full. */
class Store {
  state = 'up';
  asked = 0;
  ttlUnitMs = 1;
  writeMs = 0;
  readonly data = new Map<string, { text: string; until: number }>();
  private readonly held: (() => void)[] = [];

  get(key) {
    return this.run(() =>
      Date.now() < (this.data.get(key)?.until ?? 0) ? this.data.get(key)!.text : undefined,
    );
  }
  async set(key, text, ttl) {
    if (this.writeMs) await sleep(this.writeMs);
    return this.run(() => {
      if (this.state === 'is full') throw new Error('OOM command not allowed');
      return !!this.data.set(key, { text, until: Date.now() + ttl * this.ttlUnitMs });
    });
  }
  delete(key) {
    return this.run(() => this.data.delete(key));
  }
  recover() {
    this.state = 'up';
    for (const resume of this.held.splice(0)) resume();
  }
  private async run(command) {
    this.asked++;
    if (this.state === 'fails') throw new Error('ECONNREFUSED');
    if (this.state === 'hangs') await new Promise<void>((resume) => this.held.push(resume));
    if (this.state === 'never answers') await new Promise(() => {});
    return command();
  }
}

class Users {
  runs = 0;
  read = (): any => ++this.runs;
  @Cacheable({ name: 'users', ttlMs: 3_600_000 }) async find(_id) {
    return this.read();
  }
  @Cacheable({ name: 'orders', ttlMs: 3_600_000 }) async orders(_id) {
    return this.read();
  }
  @Cacheable({ ttlMs: 300 }) async brief() {
    return this.read();
  }
  @CacheEvict({ name: 'users' }) async update(_id) {}
  @CacheEvict({ name: 'users', all: true }) async clear(_id?) {}
}

async function start(store: any = new Store()) {
  const { it, ...rest } = await bootWith(Users, [], { imports: [CacheAdviceModule.forRoot({ store })] });
  return { store, users: it, ...rest };
}

/** Lets the default `timeoutMs` run out for a call. */
const timedOut = async (call: Promise<any>) => (await Promise.all([call, pass(500)]))[0];
const isCaching = async (users) => (await users.find('any')) === (await users.find('any'));

describe.each(['fails', 'hangs', 'never answers'])('a store that %s', (trouble) => {
  async function startOutage() {
    const started = await start();
    const { store, users } = started;
    expect([await users.find(1), await users.find(2), await users.orders(1)]).toEqual([1, 2, 3]);
    store.state = trouble;
    expect(await timedOut(users.find(1))).toBe(4);
    return started;
  }

  it('is not asked or waited for after the first failure', async () => {
    const { store, users, logs } = await startOutage();
    const asked = store.asked;
    for (let id = 0; id < 50; id++) expect(await users.find(id)).toBe(5 + id);
    expect(store.asked).toBe(asked);
    expect(logs.matching(/Users#find runs uncached/)).toHaveLength(1);
  });

  it('is sent one eviction at a time', async () => {
    const { store, users } = await startOutage();
    const asked = store.asked;
    const errors = Array.from({ length: 50 }, (_, id) => rejectionOf(users.update(id)));
    for (const error of await timedOut(Promise.all(errors))) expect(error).toBeInstanceOf(CallbackError);
    expect(store.asked - asked).toBeLessThan(10);
  });

  it('is probed seldom, and is used again without a call to find that out', async () => {
    const { store, users } = await startOutage();
    await pass(trouble === 'fails' ? 60_000 : 900_000);
    expect(store.asked).toBeLessThan(100);
    store.recover();
    await pass(60_000);
    expect([await users.find(1), await isCaching(users), jest.getTimerCount()]).toEqual([1, true, 0]);
  });

  it.each(['update', 'clear'])('is not read before a missed %s is made up for', async (evict) => {
    const { store, users } = await startOutage();
    await timedOut(rejectionOf(users[evict](1)));
    store.recover();
    for (let step = 0; step < 30; step++) {
      expect(await users.find(1)).not.toBe(1);
      await pass(100);
    }
    expect([await users.orders(1), await isCaching(users)]).toEqual([3, true]);
  });

  it('gets the eviction that found it down, and a thousand more, for other apps too', async () => {
    const { store, users } = await start();
    const { users: other } = await start(store);
    await other.find(1);
    await other.find(999);
    store.state = trouble;
    expect(await timedOut(rejectionOf(users.update(1)))).toBeInstanceOf(CallbackError);
    await timedOut(Promise.all(Array.from({ length: 1000 }, (_, id) => rejectionOf(users.update(id + 2)))));
    store.recover();
    const asked = store.asked;
    await pass(30_000);
    expect(store.asked - asked).toBeLessThan(100);
    expect([await other.find(1), await other.find(999)]).toEqual([3, 4]);
  });

  it('does not keep a read that began before a missed eviction', async () => {
    const { store, users } = await start();
    const old = deferred();
    users.read = () => old.promise;
    const slow = users.find(1);
    await pass(1);
    store.state = trouble;
    await timedOut(rejectionOf(users.update(1)));
    store.recover();
    await pass(30_000);
    old.resolve('old');
    await slow;
    users.read = () => 'new';
    expect(await users.find(1)).toBe('new');
  });

  it.each([0, 1100, 5000])('leaves no timer when the app closes %i ms later', async (ms) => {
    const { store, users, app } = await startOutage();
    await pass(ms);
    await app.close();
    await pass(500);
    expect(jest.getTimerCount()).toBe(0);
    const asked = store.asked;
    await pass(60_000);
    expect(store.asked).toBe(asked);
    await timedOut(users.find(1));
    expect(jest.getTimerCount()).toBe(0);
  });

  it('costs a warning if the app closes with a missed eviction', async () => {
    const { users, app, logs } = await startOutage();
    await timedOut(rejectionOf(users.update(1)));
    await app.close();
    expect(logs.matching(/closed.*"users"/)).toHaveLength(1);
  });

  it.each(['before', 'after'])(
    'is probed by a second app of one testing module, down %s it starts',
    async (when) => {
      const store = new Store();
      const imports = [AdvisorModule.forRoot(), CacheAdviceModule.forRoot({ store })];
      const builder = Test.createTestingModule({ imports, providers: [Users] });
      const module = await builder.setLogger(new LogRecorder()).compile();
      const users = module.get(Users);
      const missEviction = () => ((store.state = trouble), timedOut(rejectionOf(users.update(1))));
      const first = await module.createNestApplication().init();
      await users.find(1);
      if (when === 'before') await missEviction();
      await timedOut(first.close());
      const second = await module.createNestApplication().init();
      if (when === 'after') await missEviction();
      store.recover();
      await pass(30_000);
      expect([await users.find(1), await isCaching(users)]).toEqual([2, true]);
      await second.close();
      expect(jest.getTimerCount()).toBe(0);
    },
  );
});

describe('a store that is back, with slow writes,', () => {
  async function startMissing(trouble) {
    const { store, users } = await start();
    await users.find(1);
    store.state = trouble;
    await timedOut(rejectionOf(users.update(1)));
    await pass(5000);
    store.writeMs = 40;
    store.recover();
    return { store, users };
  }

  it('is not read early when it answers several probes at once', async () => {
    const { users } = await startMissing('hangs');
    await pass(1);
    expect(await timedOut(users.find(1))).toBe(2);
  });

  it('is used again although evictions keep coming', async () => {
    const { users } = await startMissing('fails');
    let failed = 0;
    for (let step = 0; step < 200; step++) {
      if (step === 150) failed = 0;
      users.update(step).catch(() => failed++);
      await pass(10);
    }
    await pass(100);
    expect(failed).toBe(0);
  });
});

describe('a store that is full', () => {
  it.each(['update', 'clear'])('takes %s, also after it has refused an entry', async (evict) => {
    const { store, users } = await start();
    expect([await users.find(1), await users.orders(1)]).toEqual([1, 2]);
    store.state = 'is full';
    await users.find('refused');
    await users[evict](1);
    expect([await users.find(1), await users.orders(1)]).toEqual([4, 2]);
  });

  it('gets the evictions that it missed while it was down', async () => {
    const { store, users } = await start();
    await users.find(1);
    await users.orders(1);
    store.state = 'fails';
    await rejectionOf(users.update(1));
    store.state = 'is full';
    await pass(30_000);
    expect([await users.find(1), await users.orders(1)]).toEqual([3, 2]);
  });
});

it('an entry lasts ttlMs on a store that reads TTLs as seconds', async () => {
  const { store, users } = await start();
  store.ttlUnitMs = 1000;
  await users.brief();
  await pass(299);
  expect(await users.brief()).toBe(1);
  await pass(2);
  expect([await users.brief(), await users.brief()]).toEqual([2, 2]);
});

describe.each(['throws', 'emits'])('a Keyv adapter that %s its errors', (style) => {
  const CROSSSLOT = "CROSSSLOT Keys in request don't hash to the same slot";

  class Adapter extends EventEmitter {
    readonly data = new Map();
    readonly reads: string[] = [];
    batchError: string | undefined;
    set = async (key, text) => void this.data.set(key, text);
    delete = async (key) => this.data.delete(key);
    clear = async () => this.data.clear();
    get = async (key) => (this.reads.push('get'), this.data.get(key));
    async getMany(keys) {
      this.reads.push('getMany');
      await new Promise(setImmediate);
      if (!this.batchError) return keys.map((key) => this.data.get(key));
      if (style === 'throws') throw new Error(this.batchError);
      this.emit('error', new Error(this.batchError));
      return keys.map(() => undefined);
    }
  }

  async function startOn(keyv) {
    const started = await start(keyv);
    const outages: string[] = [];
    started.app
      .get(Advisor)
      .onEvent(({ type }) => void (type.startsWith('cache-store') && outages.push(type)));
    return { ...started, outages };
  }

  it.each([
    ['from the start', CROSSSLOT],
    ['later', CROSSSLOT],
    ['later', 'MOVED 3999 127.0.0.1:6381'],
  ])('is read key by key, with no alarm, if a cluster refuses batches %s with %s', async (when, error) => {
    const adapter = new Adapter();
    const keyv = new Keyv({ store: adapter as any });
    const [other, { users, outages, logs }] = [await startOn(keyv), await startOn(keyv)];
    if (when === 'later') await users.update('any');
    adapter.batchError = error;
    const findAll = (app) => Promise.all([1, 2, 3].map((id) => app.find(id)));
    const [first] = await Promise.all([findAll(users), users.update(4, 'Jane')]);
    adapter.reads.length = 0;
    expect([await findAll(users), await findAll(other.users)]).toEqual([first, first]);
    await other.users.update(1);
    expect(await findAll(users)).toEqual([4, first[1], first[2]]);
    expect(adapter.reads).not.toContain('getMany');
    expect([outages, other.outages, logs.at('warn')]).toEqual([[], [], []]);
  });

  it.each(['ECONNREFUSED', 'CLUSTERDOWN Hash slot not served'])(
    'is read in batches again after %s',
    async (error) => {
      const adapter = new Adapter();
      const { users, outages } = await startOn(new Keyv({ store: adapter as any }));
      adapter.batchError = error;
      expect(await users.find(1)).toBe(1);
      adapter.batchError = undefined;
      await pass(1000);
      expect(await users.find(1)).toBe(2);
      adapter.reads.length = 0;
      expect([await users.find(1), adapter.reads]).toEqual([2, ['getMany']]);
      expect(outages).toEqual(['cache-store-down', 'cache-store-up']);
    },
  );
});

it("a Keyv with the cache's own namespace has hits, and takes evictions", async () => {
  const { users } = await start(new Keyv({ namespace: 'advisor' }));
  expect([await users.find(1), await users.find(1)]).toEqual([1, 1]);
  await users.update(1, 'Jane');
  expect(await users.find(1)).toBe(2);
});
