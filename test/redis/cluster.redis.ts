import { describe, expect, it } from '@jest/globals';
import KeyvRedis, { createCluster } from '@keyv/redis';
import KeyvValkey from '@keyv/valkey';
import { CACHE_MANAGER, CacheModule } from '@nestjs/cache-manager';
import { Inject } from '@nestjs/common';
import { Cluster, Redis } from 'iovalkey';
import { Keyv } from 'keyv';
import { Advisor, CallbackError } from 'nestjs-advisor';
import { Cacheable, CacheAdviceModule, CacheEvict } from 'nestjs-advisor/cache';
import { bootWith, closeLater, sleep } from '../support/app.js';
import { startCluster, startRedis } from './support/processes.js';

class Users {
  constructor(@Inject('read') private readonly read) {}
  @Cacheable({ name: 'users', tags: ({ args }) => [`user:${args[0]}`] }) async find(_id) {
    return this.read();
  }
  @Cacheable({ name: 'orders' }) async orders(_id) {
    return this.read();
  }
  @CacheEvict({ name: 'users' }) async update(_id, _name?) {}
  @CacheEvict({ tags: ({ args }) => args.map((id) => `user:${id}`) }) async retag(..._ids) {}
  @CacheEvict({ name: 'users', all: true }) async clear() {}
}

const host = '127.0.0.1';
function valkey(client, useRedisSets = false) {
  closeLater({ close: () => client.disconnect() });
  return new KeyvValkey(client, { useRedisSets });
}
function nodeRedis(client) {
  const adapter = new KeyvRedis(client);
  closeLater({ close: () => adapter.disconnect(true) });
  return adapter;
}
const ADAPTERS = {
  '@keyv/valkey': (port) => valkey(new Cluster([{ host, port }])),
  '@keyv/valkey with pipelines': (port) =>
    valkey(new Cluster([{ host, port }], { enableAutoPipelining: true })),
  '@keyv/redis': (port) => nodeRedis(createCluster({ rootNodes: [{ socket: { host, port } }] })),
};

/** Starts two apps on one database, which gives a new number for each read. */
async function startApps(makeAdapter, through = 'Keyv') {
  let reads = 0;
  const outages: string[] = [];
  async function open() {
    const keyv = new Keyv({ store: makeAdapter() });
    const store = through === 'Keyv' ? keyv : CACHE_MANAGER;
    const imports = [
      CacheModule.register({ stores: [keyv] }),
      CacheAdviceModule.forRoot({ store, timeoutMs: 5000 }),
    ];
    const booted = await bootWith(Users, [{ provide: 'read', useValue: () => ++reads }], { imports });
    booted.app
      .get(Advisor)
      .onEvent(({ type }) => void (type.startsWith('cache-store') && outages.push(type)));
    return booted;
  }
  const [one, two] = [await open(), await open()];
  // Nest has one logger for the process, and the later app has set it.
  return { one: one.it, two: two.it, outages, warnings: () => two.logs.at('warn') };
}

const findMany = (users) => Promise.all(Array.from({ length: 50 }, (_, id) => users.find(id)));

describe.each(Object.keys(ADAPTERS))('two apps on a Redis Cluster, with %s', (adapter) => {
  async function start(through?) {
    const nodes = await startCluster();
    return { nodes, ...(await startApps(() => ADAPTERS[adapter](nodes[0].port), through)) };
  }

  it.each(['Keyv', 'CACHE_MANAGER'])(
    'share hits and evictions from their first calls on, through %s',
    async (through) => {
      const { nodes, one, two, outages, warnings } = await start(through);
      const [first] = await Promise.all([findMany(one), one.update('a', 'Jane'), one.retag('b', 'c')]);
      expect([await findMany(two), await findMany(one)]).toEqual([first, first]);
      for (const node of nodes) expect(Number(node.command('dbsize'))).toBeGreaterThan(0);

      const read = async (users) => [await users.find('x'), await users.find('y'), await users.orders('x')];
      expect(await read(one)).toEqual([51, 52, 53]);
      await two.update('x', 'Jane');
      expect(await read(one)).toEqual([54, 52, 53]);
      await one.retag('y', 'z');
      expect(await read(two)).toEqual([54, 55, 53]);
      await two.clear();
      expect([await read(one), await read(two)]).toEqual([
        [56, 57, 53],
        [56, 57, 53],
      ]);
      expect([outages, warnings()]).toEqual([[], []]);
    },
  );

  it('report an outage once, and make up for the eviction that it missed', async () => {
    const { nodes, one, two, outages } = await start();
    expect([await one.find(1), await two.find(1)]).toEqual([1, 1]);
    for (const node of nodes) node.command('acl', 'setuser', 'default', 'resetkeys');
    expect(await one.find(1)).toBe(2);
    await expect(one.update(1)).rejects.toThrow(CallbackError);
    expect(outages).toEqual(['cache-store-down']);
    for (const node of nodes) node.command('acl', 'setuser', 'default', 'allkeys');
    while (outages.length < 2) await sleep(20);
    expect([await two.find(1), await one.find(1)]).toEqual([3, 3]);
    expect(outages).toEqual(['cache-store-down', 'cache-store-up']);
  });
});

// With pipelines, iovalkey itself fails a plain GET of a key that has moved.
it.each(['@keyv/valkey', '@keyv/redis'])('%s follows slots that move to another node', async (adapter) => {
  const nodes = await startCluster();
  const { one, two, outages, warnings } = await startApps(() => ADAPTERS[adapter](nodes[0].port));
  await findMany(one);
  await findMany(two);
  const heir = nodes[0].command('cluster', 'myid');
  nodes[1].command('flushall');
  for (const node of nodes) node.command('cluster', 'delslotsrange', '8192', '16383');
  nodes[0].command('cluster', 'addslotsrange', '8192', '16383');
  nodes[0].command('cluster', 'bumpepoch');
  const hasMoved = (node) =>
    new RegExp(`${heir}.* 0-16383`).test(node.command('cluster', 'nodes')) &&
    node.command('cluster', 'info').includes('cluster_state:ok');
  while (!nodes.every(hasMoved)) await sleep(50);
  const found = await findMany(one);
  expect([await findMany(two), outages, warnings()]).toEqual([found, [], []]);
});

it('an adapter that cannot write to a cluster costs a warning with its reason', async () => {
  const [{ port }] = await startCluster();
  const { one, warnings } = await startApps(() => valkey(new Cluster([{ host, port }]), true));
  expect([await one.find(1), await one.find(1)]).toEqual([1, 2]);
  expect(warnings().join()).toMatch(/slot|EXECABORT/i);
});

it.each([
  ['@keyv/valkey', (port) => valkey(new Redis({ host, port }))],
  ['@keyv/redis', (port) => nodeRedis(`redis://${host}:${port}`)],
])('a hit on a single Redis is one command with %s, also after an outage', async (_, makeAdapter) => {
  const redis = await startRedis();
  const { one, outages } = await startApps(() => makeAdapter(redis.port));
  await one.find(1);
  await redis.stop();
  await one.find(1);
  await redis.start();
  while (outages.length < 2) await sleep(20);
  const kept = await one.find(2);
  redis.command('config', 'resetstat');
  expect(await one.find(2)).toBe(kept);
  expect(redis.command('info', 'commandstats').match(/cmdstat_m?get:calls=\d+/g)).toEqual([
    'cmdstat_mget:calls=1',
  ]);
});
