import { afterAll, describe, expect, it } from '@jest/globals';
import fc from 'fast-check';
import { deferred, sleep } from '../support/app.js';
import { makeBuilds, RELEASES } from './support/builds.js';
import { startApp, startRedis, untilCaching } from './support/processes.js';

const builds = makeBuilds();
afterAll(builds.remove);

const callsFor =
  (tenant, app) =>
  (method, ...args) =>
    app('as', tenant, method, ...args);

describe.each(['Keyv', 'CACHE_MANAGER'])('two processes on one Redis, through %s', (through) => {
  async function start(otherBuild = builds.current, timeoutMs = 500, hasTenants = false) {
    const redis = await startRedis();
    let reads = 0;
    const database = { read: (..._args): any => ++reads };
    const open = (build) =>
      startApp(database, {
        build,
        url: redis.url,
        through,
        timeoutMs,
        hasTags: build === builds.current,
        hasTenants,
      });
    const [one, two] = await Promise.all([open(builds.current), open(otherBuild)]);
    await untilCaching(callsFor('north', one));
    await untilCaching(callsFor('north', two));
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

  it.each([false, true])(
    'never read a row from before an eviction that has returned, through a restart (tenants: %p)',
    async (hasTenants) => {
      const { redis, database, one, two } = await start(builds.current, 500, hasTenants);
      const count = database.read;
      const ids = [0, 1, 2];
      const tenants = hasTenants ? ['north', 'south'] : ['north'];
      // Each tenant has a row for each id. So has nobody, whose rows are read by a method that all tenants share.
      const owners = [...tenants, 'nobody'];
      const rowOf = (owner, id) => owners.indexOf(owner) * ids.length + id;
      const rows = owners.flatMap(() => ids.map(() => 0));
      // The version of each row that an eviction which returned has promised to everyone.
      const promised = [...rows];
      const apps = [one, two].map((call) => ({ call, own: [...rows], reads: new Set<any>() }));
      const delays = fc.sample(fc.nat(8), { seed: 14, numRuns: 997 });
      const seen = { reads: 0, runs: 0, evictions: 0, failedEvictions: 0, stale: [] as object[] };
      database.read = async (key, tenant = 'nobody') => {
        if (key === 'any') return count();
        const row = rowOf(tenant, Number(key));
        const version = rows[row];
        await sleep(delays[seen.runs++ % delays.length]);
        return { row, version };
      };

      async function read(app, tenant, method, key) {
        const row = rowOf(method === 'common' ? 'nobody' : tenant, Number(key));
        // A call may join a read under way in its process, which only that process's evictions prevent.
        const joinable = [...app.reads].filter((other) => other.row === row).map((other) => other.least);
        const current = { row, least: Math.max(app.own[row], Math.min(promised[row], ...joinable)) };
        app.reads.add(current);
        const found = await app.call('as', tenant, method, key);
        app.reads.delete(current);
        seen.reads++;
        if (found.row !== row || found.version < current.least) seen.stale.push({ ...current, found });
      }

      async function write(app, tenant, method, key) {
        const changed = (tenant ? [tenant, 'nobody'] : owners).map((owner) => rowOf(owner, Number(key)));
        const versions = changed.map((row) => [row, ++rows[row]]);
        const raise = (least) =>
          versions.forEach(([row, version]) => (least[row] = Math.max(least[row], version)));
        try {
          await app.call('as', tenant, method, key);
          raise(promised);
          seen.evictions++;
        } catch (error: any) {
          expect(error.message).toMatch(/^CallbackError/);
          seen.failedEvictions++;
        }
        raise(app.own);
      }

      const step = fc.record({
        app: fc.nat(1),
        id: fc.constantFrom(...ids),
        asText: fc.boolean(),
        tenant: fc.constantFrom(...tenants),
        isForAllTenants: fc.constantFrom(false, false, false, true),
        method: fc.constantFrom(
          ...Array(10).fill('own'),
          ...Array(6).fill('common'),
          ...['update', 'update', 'update', 'clear'],
          ...(hasTenants ? ['retag'] : []),
        ),
      });
      let seed = 14;
      async function client(steps) {
        for (const { app, id, asText, tenant, isForAllTenants, method } of fc.sample(step, {
          seed: seed++,
          numRuns: steps,
        })) {
          const key = asText ? String(id) : id;
          if (method === 'own' || method === 'common') await read(apps[app], tenant, method, key);
          else await write(apps[app], isForAllTenants ? undefined : tenant, method, key);
        }
      }
      const traffic = (steps) => Promise.all(Array.from({ length: 6 }, () => client(steps)));

      await traffic(150);
      await Promise.all([traffic(50), sleep(30).then(redis.stop)]);
      await traffic(20);
      await redis.start();
      let isBack = false;
      const back = Promise.all([one, two].map((app) => untilCaching(callsFor('north', app)))).then(
        () => (isBack = true),
      );
      while (!isBack) await traffic(10);
      await back;
      const { reads, runs, evictions } = seen;
      await traffic(150);

      expect(seen.stale).toEqual([]);
      expect(seen.failedEvictions).toBeGreaterThan(0);
      expect(seen.evictions).toBeGreaterThan(evictions);
      expect(seen.runs - runs).toBeLessThan(seen.reads - reads);
    },
  );
});
