import { describe, expect, it } from '@jest/globals';
import { Redis } from 'ioredis';
import { currentSignal, Exclusive, LockStore } from 'nestjs-advisor';
import { RedisLockStore } from 'nestjs-advisor/redis';
import { once } from 'node:events';
import { closeLater, sleep, until } from '../support/app.js';
import { methodOf } from '../support/kinds.js';
import { startRedis } from './support/processes.js';
import { startProxy } from './support/proxy.js';

const ACQUIRE = /\r\nNX\r\n/;
const RENEW = /pexpire[^]*\r\n10000\r\n/;
const RELEASE = /redis\.call\('del'/;
const ran = () => 'ran';
const block = (ms: number) => void Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, ms);

async function appOn(port: number, options: object, clientOptions = {}) {
  const client = new Redis({ host: '127.0.0.1', port, retryStrategy: () => 20, ...clientOptions });
  closeLater({ close: () => client.disconnect() });
  await once(client, 'ready');
  // These tests break the connection on purpose.
  client.on('error', () => {});
  const store = { provide: LockStore, useValue: new RedisLockStore(client) };
  return methodOf('Promise', [Exclusive(options)], [store]);
}

async function start(clientOptions = {}, options: object = { whenBusy: 'skip', waitMs: 5000 }) {
  const redis = await startRedis();
  const proxy = await startProxy(redis.port);
  /** A key that merely runs out is an expiry to Redis, and one that is freed is not. */
  async function expectFreed() {
    while (redis.command('dbsize') !== '0') await sleep(50);
    expect(redis.command('info', 'stats')).toMatch(/^expired_keys:0\s/m);
  }
  return { redis, proxy, expectFreed, ...(await appOn(proxy.port, options, clientOptions)) };
}

describe('a pause of the event loop', () => {
  it('while a call asks for its lock fails neither it nor the calls behind it', async () => {
    const { proxy, call, logs } = await start({}, { whenBusy: 'skip' });
    proxy.onAnswerTo(ACQUIRE, () => (block(1100), sleep(50)));
    const outcomes = await Promise.all([call(ran), call(ran), call(ran)]);
    expect([outcomes, proxy.spoiled, logs.at('error')]).toEqual([['ran', undefined, undefined], 1, []]);
  });

  it('during a release is not logged as a fault of the store', async () => {
    const { proxy, call, logs } = await start();
    proxy.onAnswerTo(RELEASE, () => (block(1100), sleep(50)));
    expect([await call(ran), proxy.spoiled, logs.at('error')]).toEqual(['ran', 1, []]);
  });
});

describe.each([
  ['sends it again', {}],
  ['forgets it', { autoResendUnfulfilledCommands: false }],
  ['rejects it', { maxRetriesPerRequest: 0 }],
])('a connection that drops after Redis has run a request, with a client that %s,', (_how, client) => {
  it('still gives the lock to the call that was granted it, and to no other', async () => {
    const { redis, proxy, call, expectFreed } = await start(client);
    const other = await appOn(redis.port, { whenBusy: 'skip' });
    proxy.onAnswerTo(ACQUIRE, proxy.dropConnections);
    expect([await call(async () => ['ran', await other.call(ran)]), proxy.spoiled]).toEqual([
      ['ran', undefined],
      1,
    ]);
    await expectFreed();
  });

  it("does not take or free another's lock", async () => {
    const { redis, proxy, call } = await start(client);
    const other = await appOn(redis.port, {});
    proxy.onAnswerTo(ACQUIRE, proxy.dropConnections);
    const meanwhile = async () => [
      await call(ran).catch(() => undefined),
      await sleep(100),
      redis.command('dbsize'),
    ];
    expect([await other.call(meanwhile), proxy.spoiled]).toEqual([[undefined, undefined, '1'], 1]);
  });

  it('keeps the outcome of a call whose release it was', async () => {
    const { proxy, call, expectFreed } = await start(client);
    proxy.onAnswerTo(RELEASE, proxy.dropConnections);
    expect([await call(ran), proxy.spoiled]).toEqual(['ran', 1]);
    await expectFreed();
  });
});

describe('no lock is left without a holder', () => {
  it.each([
    ['the client times out', { commandTimeout: 300 }],
    ['the call gives up', {}],
  ])('if %s before a late grant arrives', async (_how, client) => {
    const { proxy, call, expectFreed } = await start(client, { whenBusy: 'skip' });
    let isLate = true;
    proxy.onAnswerTo(ACQUIRE, () => until(() => !isLate));
    await expect(call(ran)).rejects.toMatchObject({ name: 'LockStoreError' });
    isLate = false;
    await expectFreed();
  });

  describe.each([
    ['queues requests', {}],
    ['has no queue', { enableOfflineQueue: false, autoResendUnfulfilledCommands: false }],
    ['gives up on requests', { maxRetriesPerRequest: 1 }],
  ])('if Redis is out of reach for a while, and the client %s,', (_how, client) => {
    it('after a grant', async () => {
      const { proxy, call, expectFreed } = await start(client, { whenBusy: 'skip' });
      proxy.onAnswerTo(ACQUIRE, () => proxy.goDownFor(1500));
      await call(ran).catch((error) => expect(error.name).toBe('LockStoreError'));
      expect(proxy.spoiled).toBe(1);
      await expectFreed();
    });

    it('at the release', async () => {
      const { proxy, call, expectFreed } = await start(client);
      expect(await call(() => (void proxy.goDownFor(1500), sleep(50).then(ran)))).toBe('ran');
      await expectFreed();
    });
  });

  it('if the answer to a renewal never comes, and the holder keeps its lock', async () => {
    const { proxy, call, expectFreed } = await start({ autoResendUnfulfilledCommands: false });
    proxy.onAnswerTo(RENEW, proxy.dropConnections);
    const isLost = await call(() => sleep(10_000).then(() => currentSignal()!.aborted));
    expect([isLost, proxy.spoiled]).toEqual([false, 1]);
    await expectFreed();
  });

  it('if renewals are answered so late that the lock counts as lost', async () => {
    const { proxy, call, expectFreed } = await start();
    const outcome = call(async () => {
      const lost = once(currentSignal()!, 'abort');
      proxy.onAnswerTo(RENEW, () => lost);
      await lost;
      return currentSignal()!.reason.message;
    });
    expect(await outcome).toMatch(/not renewed in time/);
    await expectFreed();
  });
});

it.each(['wait', 'skip'])("a replica that calls in a loop under '%s' lets another in", async (whenBusy) => {
  const redis = await startRedis();
  const [busy, other] = [await appOn(redis.port, { whenBusy }), await appOn(redis.port, { waitMs: 5000 })];
  let [runs, isLooping] = [0, true];
  const loop = (async () => {
    while (isLooping) await busy.call(() => (runs++, sleep(100)));
  })();
  try {
    for (let turn = 0; turn < 8; turn++) {
      const before = runs;
      await until(() => runs > before);
      expect(await other.call(ran)).toBe('ran');
    }
    // A turn is due after five or six runs. By luck alone, a request also falls between two runs now and then.
    expect(runs).toBeLessThan(8 * 12);
  } finally {
    isLooping = false;
    await loop;
  }
});
