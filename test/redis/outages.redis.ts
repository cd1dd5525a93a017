import { afterAll, describe, expect, it } from '@jest/globals';
import fc from 'fast-check';
import { deferred, sleep } from '../support/app.js';
import { makeBuilds, RELEASES } from './support/builds.js';
import { startApp, startRedis, untilCaching } from './support/processes.js';

const builds = makeBuilds();
afterAll(builds.remove);

describe.each(['Keyv', 'CACHE_MANAGER'])('two processes on one Redis, through %s', (through) => {
  async function start(otherBuild = builds.current, timeoutMs = 500) {
    const redis = await startRedis();
    let reads = 0;
    const database = { read: (..._args): any => ++reads };
    const open = (build) =>
      startApp(database, { build, url: redis.url, through, timeoutMs, hasTags: build === builds.current });
    const [one, two] = await Promise.all([open(builds.current), open(otherBuild)]);
    await untilCaching(one);
    await untilCaching(two);
    return { redis, database, one, two };
  }

  it('evict at maxmemory, and go on serving the other entries', async () => {
    const { redis, one, two } = await start(builds.current, 5000);
    const before = [await one('find', 1), await one('find', '2'), await one('find', 3)];
    redis.command('config', 'set', 'maxmemory', '1');
    expect(redis.command('set', 'a', 'b')).toMatch(/OOM/);
    await two('find', 'refused');
    await two('update', 1);
    await two('update', 2);
    for (const app of [one, two]) {
      expect(before).not.toContain(await app('find', 1));
      expect(before).not.toContain(await app('find', '2'));
      expect(await app('find', 3)).toBe(before[2]);
    }
    await one('clear');
    expect(before).not.toContain(await two('find', 3));
    redis.command('config', 'set', 'maxmemory', '0');
    await untilCaching(one);
  });

  it('come back from a pause and a restart, replay little, and make up for missed evictions', async () => {
    const { redis, one, two } = await start();
    for (const [stop, resume] of [
      [redis.pause, redis.resume],
      [redis.stop, redis.start],
    ]) {
      const old = await one('find', 1);
      expect(await two('find', 1)).toBe(old);
      redis.command('config', 'resetstat');
      await stop();
      await expect(one('update', 1)).rejects.toThrow(/^CallbackError/);
      for (let id = 0; id < 300; id++) expect(await one('find', id)).toBeGreaterThan(old);
      await resume();
      expect(await one('find', 1)).not.toBe(old);
      await untilCaching(one);
      await untilCaching(two);
      for (const app of [two, one]) expect(await app('find', 1)).not.toBe(old);
      const [, commands] = /total_commands_processed:(\d+)/.exec(redis.command('info', 'stats'))!;
      expect(Number(commands)).toBeLessThan(300);
    }
  });

  it.each(RELEASES)("hold each other's evictions when one runs the release %s", async (release) => {
    const { database, one, two } = await start(builds.released[release], 5000);
    const pairs = [one, two].flatMap((writer) => [one, two].map((evictor) => [writer, evictor]));
    const count = database.read;
    for (const args of [[1], ['2'], [3, undefined], [4, 'en'], [], [{ page: 1 }], ['x'.repeat(5000)]]) {
      for (const [writer, evictor] of pairs) {
        for (const evict of ['update', 'clear']) {
          const old = await writer('find', ...args);
          expect([args, await one('find', ...args), await two('find', ...args)]).toEqual([args, old, old]);
          await evictor(evict, ...args);
          expect(await (evictor === one ? two : one)('find', ...args)).toBeGreaterThan(old);
          await evictor(evict, ...args);
          expect(await evictor('find', ...args)).toBeGreaterThan(old + 1);

          await evictor(evict, ...args);
          const [started, slow] = [deferred(), deferred()];
          database.read = () => (started.resolve(), slow.promise);
          const reading = writer('find', ...args);
          await started.promise;
          await evictor(evict, ...args);
          database.read = count;
          slow.resolve('old');
          await reading;
          expect([await one('find', ...args), await two('find', ...args)]).not.toContain('old');
          await evictor(evict, ...args);
        }
      }
    }
    for (const [writer, evictor] of pairs) {
      const old = await writer('byKey', { id: 9 });
      await evictor('save', { id: 9 });
      expect(await writer('byKey', { id: 9 })).toBeGreaterThan(old);
      await evictor('save', { id: 9 });
    }
  });

  it.each(RELEASES)(
    'keep entries with tags apart from those of the release %s, which evicts both',
    async (release) => {
      const { one, two } = await start(builds.released[release], 5000);
      const old = await two('tagged', 1);
      expect([await one('tagged', 1), await two('tagged', 1), await one('tagged', 1)]).toEqual([
        old + 1,
        old,
        old + 1,
      ]);
      expect([await one('tagged', 2), await two('tagged', 2)]).toEqual([old + 2, old + 3]);
      await two('update', 1);
      expect([await one('tagged', 1), await two('tagged', 1)]).toEqual([old + 4, old + 5]);

      const first = await one('stale', 1);
      await sleep(5);
      await two('update', 1);
      expect(await one('stale', 1)).toBe(first + 1);
    },
  );

  it("keep a slow read or refresh on one from undoing the other's eviction", async () => {
    const { database, one, two } = await start(builds.current, 5000);
    const first = await two('stale', 1);
    await sleep(5);
    for (const [method, evict, answer] of [
      ['stale', 'update', first],
      ['tagged', 'retag', 'old'],
    ]) {
      const [started, slow] = [deferred(), deferred()];
      database.read = () => (started.resolve(), slow.promise);
      const reading = one(method, 1);
      await started.promise;
      await two(evict, 1);
      database.read = () => 'new';
      slow.resolve('old');
      expect(await reading).toBe(answer);
      // A refresh writes after its caller has been answered.
      await sleep(50);
      expect([await two(method, 1), await one(method, 1)]).toEqual(['new', 'new']);
    }
  });

  it('take concurrent evictions of the same keys, among reads of those keys', async () => {
    const { database, one, two } = await start();
    let version = 0;
    database.read = () => version;
    for (version = 1; version <= 20; version++) {
      const writes = Array.from({ length: 20 }, (_, index) => {
        const app = index % 2 ? one : two;
        return [app(index % 7 === version % 10 ? 'clear' : 'update', index % 3), app('find', index % 3)];
      });
      await Promise.all(writes.flat());
      for (const id of [0, 1, 2])
        expect([await one('find', id), await two('find', id)]).toEqual([version, version]);
    }
  });

  it('never read a row from before an eviction that has returned, through a restart', async () => {
    const { redis, database, one, two } = await start();
    const count = database.read;
    const ids = [0, 1, 2];
    const rows = ids.map(() => 0);
    // The version of each row that an eviction which returned has promised to everyone.
    const promised = [...rows];
    const apps = [one, two].map((call) => ({ call, own: [...rows], reads: new Set<any>() }));
    const delays = fc.sample(fc.nat(8), { seed: 14, numRuns: 997 });
    const seen = { reads: 0, runs: 0, evictions: 0, failedEvictions: 0, stale: [] as object[] };
    database.read = async (id) => {
      if (id === 'any') return count();
      const version = rows[id];
      await sleep(delays[seen.runs++ % delays.length]);
      return version;
    };

    async function read(app, id, key) {
      // A call may join a read under way in its process, which only that process's evictions prevent.
      const joinable = [...app.reads].filter((other) => other.id === id).map((other) => other.least);
      const current = { id, least: Math.max(app.own[id], Math.min(promised[id], ...joinable)) };
      app.reads.add(current);
      const version = await app.call('find', key);
      app.reads.delete(current);
      seen.reads++;
      if (version < current.least) seen.stale.push({ ...current, version });
    }

    async function write(app, id, method, key) {
      const version = ++rows[id];
      try {
        await app.call(method, key);
        promised[id] = Math.max(promised[id], version);
        seen.evictions++;
      } catch (error: any) {
        expect(error.message).toMatch(/^CallbackError/);
        seen.failedEvictions++;
      }
      app.own[id] = Math.max(app.own[id], version);
    }

    const step = fc.record({
      app: fc.nat(1),
      id: fc.constantFrom(...ids),
      asText: fc.boolean(),
      method: fc.constantFrom(...Array(16).fill('find'), 'update', 'update', 'update', 'clear'),
    });
    let seed = 14;
    async function client(steps) {
      for (const { app, id, asText, method } of fc.sample(step, { seed: seed++, numRuns: steps })) {
        const key = asText ? String(id) : id;
        await (method === 'find' ? read(apps[app], id, key) : write(apps[app], id, method, key));
      }
    }
    const traffic = (steps) => Promise.all(Array.from({ length: 6 }, () => client(steps)));

    await traffic(150);
    await Promise.all([traffic(50), sleep(30).then(redis.stop)]);
    await traffic(20);
    await redis.start();
    let isBack = false;
    const back = Promise.all([one, two].map(untilCaching)).then(() => (isBack = true));
    while (!isBack) await traffic(10);
    await back;
    const { reads, runs, evictions } = seen;
    await traffic(150);

    expect(seen.stale).toEqual([]);
    expect(seen.failedEvictions).toBeGreaterThan(0);
    expect(seen.evictions).toBeGreaterThan(evictions);
    expect(seen.runs - runs).toBeLessThan(seen.reads - reads);
  });
});
