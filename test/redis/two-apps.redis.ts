import { beforeEach, describe, expect, it } from '@jest/globals';
import KeyvRedis from '@keyv/redis';
import { CACHE_MANAGER, CacheModule } from '@nestjs/cache-manager';
import { Inject } from '@nestjs/common';
import { Keyv } from 'keyv';
import { CallbackError } from 'nestjs-advisor';
import { Cacheable, CacheAdviceModule, CacheEvict, CacheInvalidator } from 'nestjs-advisor/cache';
import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { connect, createServer, type Socket } from 'node:net';
import { bootWith, closeLater, deferred, sleep } from '../support/app.js';
import { startRedis } from './support/processes.js';

let redisPort: number;
beforeEach(async () => void (redisPort = (await startRedis()).port));

class Users {
  constructor(@Inject('database') private readonly database) {}
  @Cacheable({ name: 'users' }) async find(id) {
    return this.database.read(id);
  }
  @Cacheable({ name: 'orders' }) async orders(id) {
    return this.database.read(id);
  }
  @Cacheable({ ttlMs: 50 }) async brief() {
    return this.database.read();
  }
  @CacheEvict({ name: 'users' }) async update(_id, _name?) {}
  @CacheEvict({ name: 'users', all: true }) async clear(_id?) {}
}

describe.each([
  ['Keyv', (store, options) => [CacheAdviceModule.forRoot({ store, ...options })]],
  [
    'CACHE_MANAGER',
    (store, options) => [
      CacheModule.register({ stores: [store] }),
      CacheAdviceModule.forRoot({ store: CACHE_MANAGER, ...options }),
    ],
  ],
])('two apps on one Redis, through %s', (_, importsFor) => {
  async function start(port = redisPort, timeoutMs = 5000) {
    let reads = 0;
    const database = { read: (_id?): any => ++reads };
    const options = { namespace: randomUUID(), timeoutMs };
    const open = () => {
      const adapter = new KeyvRedis({ socket: { host: '127.0.0.1', port, reconnectStrategy: false } });
      closeLater({ close: () => adapter.disconnect(true) });
      const imports = importsFor(new Keyv({ store: adapter }), options);
      return bootWith(Users, [{ provide: 'database', useValue: database }], { imports });
    };
    const [one, two] = [await open(), await open()];
    // Nest has one logger for the process, and the later app has set it.
    return { database, one: one.it, two: two.it, cache: one.app.get(CacheInvalidator), logs: two.logs };
  }

  it('share results, with their types', async () => {
    const { database, one, two } = await start();
    const user = {
      born: new Date(0),
      cents: 10n ** 20n,
      roles: new Set(['admin']),
      note: ':colon',
      none: undefined,
    };
    database.read = () => user;
    await one.find('a*:b');
    database.read = () => 'miss';
    expect([await two.find('a*:b'), await two.find('a')]).toStrictEqual([user, 'miss']);
  });

  it("see each other's evictions, of one key or of one cache", async () => {
    const { one, two } = await start();
    const read = async (users) => [await users.find(1), await users.find(2), await users.orders(1)];
    expect(await read(one)).toEqual([1, 2, 3]);
    await two.update(1);
    expect(await read(one)).toEqual([4, 2, 3]);
    await one.clear();
    expect(await read(two)).toEqual([5, 6, 3]);
  });

  it.each(['update', 'clear'])("keep a slow read on one from undoing the other's %s", async (evict) => {
    const { database, one, two } = await start();
    const [started, old] = [deferred(), deferred()];
    database.read = () => (started.resolve(), old.promise);
    const slow = one.find(1);
    await started.promise;
    await two[evict](1);
    old.resolve('old');
    await slow;
    database.read = () => 'new';
    expect([await two.find(1), await one.find(1)]).toEqual(['new', 'new']);
  });

  it('take 5,000 evictions in one transaction, with the default timeout', async () => {
    const { one, two, cache, logs } = await start(redisPort, 500);
    expect([await two.find(0), await two.find(4999), await two.find(5000)]).toEqual([1, 2, 3]);
    await cache.transaction(() =>
      Promise.all(Array.from({ length: 5000 }, (_, id) => one.update(id, 'Jane'))),
    );
    expect([await two.find(0), await two.find(4999), await two.find(5000)]).toEqual([4, 5, 3]);
    expect(logs.at('warn')).toEqual([]);
  });

  it('keep all of 3,000 parallel reads of a cold cache', async () => {
    const { one, two, logs } = await start(redisPort, 500);
    const readAll = (users) => Promise.all(Array.from({ length: 3000 }, (_, id) => users.find(id)));
    const first = await readAll(one);
    const missed = (await readAll(two)).filter((value, id) => value !== first[id]);
    expect([logs.at('warn'), missed.length]).toEqual([[], 0]);
  });

  it('let entries expire', async () => {
    const { one, two } = await start();
    await one.brief();
    await sleep(80);
    expect(await two.brief()).toBe(2);
  });

  it.each(['hangs', 'goes away'])('run the method, and fail an eviction, when it %s', async (trouble) => {
    const sockets: Socket[] = [];
    const relay = createServer((client) => {
      const server = connect(redisPort, '127.0.0.1');
      sockets.push(client, server);
      for (const socket of [client, server]) socket.on('error', () => socket.destroy());
      client.pipe(server).pipe(client);
    });
    const cut = () => (relay.close(), sockets.forEach((socket) => socket.destroy()));
    closeLater({ close: cut });
    await once(relay.listen(0, '127.0.0.1'), 'listening');
    const { one, logs } = await start((relay.address() as any).port, 1000);
    expect([await one.find(1), await one.find(1)]).toEqual([1, 1]);
    if (trouble === 'hangs') for (const socket of sockets) socket.unpipe();
    else cut();
    expect(await one.find(1)).toBe(2);
    expect(logs.at('warn')).not.toEqual([]);
    await expect(one.update(1)).rejects.toThrow(CallbackError);
    // A client that waits for answers cannot be closed.
    cut();
    await sleep(50);
  });
});
