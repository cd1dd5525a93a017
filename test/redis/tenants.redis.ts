import { afterAll, expect, it } from '@jest/globals';
import KeyvRedis from '@keyv/redis';
import { Keyv } from 'keyv';
import { Cacheable, CacheAdviceModule } from 'nestjs-advisor/cache';
import { bootWith, closeLater } from '../support/app.js';
import { makeBuilds, RELEASES } from './support/builds.js';
import { startApp, startRedis } from './support/processes.js';

const builds = makeBuilds();
afterAll(builds.remove);

it.each([...RELEASES, 'current'])(
  'an app with tenants shares Redis with %s, which has none',
  async (release) => {
    const { url } = await startRedis();
    let reads = 0;
    const open = (options) => startApp({ read: () => ++reads }, { url, timeoutMs: 5000, ...options });
    const [old, app] = await Promise.all([
      open({ build: builds.released[release] ?? builds.current }),
      open({ build: builds.current, hasTenants: true }),
    ]);
    const readAll = async () => [
      await old('find', 1),
      await app('as', 'north', 'find', 1),
      await app('as', 'south', 'find', 1),
      await app('as', 'south', 'common', 1),
    ];
    async function evictedBy(evict) {
      const before = await readAll();
      await evict();
      const after = await readAll();
      return ['old', 'north', 'south', 'shared'].filter((_, index) => after[index] !== before[index]).join();
    }

    expect(await readAll()).toEqual([1, 2, 3, 4]);
    for (const method of ['update', 'clear']) {
      expect(await evictedBy(() => old(method, 1))).toBe('old,north,south,shared');
      expect(await evictedBy(() => app(method, 1))).toBe('old,north,south,shared');
      expect(await evictedBy(() => app('as', 'north', method, 1))).toBe('north,shared');
    }
  },
);

it("a tenant's hit is one command, even with the most tags, and no key or entry names the tenant", async () => {
  const redis = await startRedis();
  class Users {
    runs = 0;
    @Cacheable({ name: 'users', tags: () => Array.from({ length: 100 }, (_, index) => `tag ${index}`) })
    async find(_id) {
      return ++this.runs;
    }
  }
  const adapter = new KeyvRedis(redis.url);
  closeLater({ close: () => adapter.disconnect(true) });
  const options = { store: new Keyv({ store: adapter }), tenant: () => 'north', timeoutMs: 5000 };
  const { it: users } = await bootWith(Users, [], { imports: [CacheAdviceModule.forRoot(options)] });
  await users.find('1');
  redis.command('config', 'resetstat');
  expect(await users.find('1')).toBe(1);
  const commands = redis.command('info', 'commandstats').match(/cmdstat_(?!config)\w+:calls=\d+/g);
  expect(commands).toEqual(['cmdstat_mget:calls=1']);
  const keys = redis.command('keys', '*').split('\n');
  expect(keys + redis.command('mget', ...keys)).not.toContain('north');
});
