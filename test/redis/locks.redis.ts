import { afterAll, describe, expect, it } from '@jest/globals';
import { fork } from 'node:child_process';
import { once } from 'node:events';
import { fileURLToPath } from 'node:url';
import { closeLater, deferred, sleep, until } from '../support/app.js';
import { makeBuilds } from './support/builds.js';
import { startRedis } from './support/processes.js';

const builds = makeBuilds(['f0ea6c1']);
afterAll(builds.remove);

/** Starts locks-process.js. `call` gives a method's value, or the name of its error. */
async function startReplica(port: number, client?: object, settings = {}) {
  const program = fileURLToPath(new URL('support/locks-process.js', import.meta.url));
  const options = JSON.stringify({ build: builds.current, port, client, ...settings });
  const child = fork(program, [options], { execArgv: [], serialization: 'advanced' });
  const exit = once(child, 'exit');
  const stop = (signal: NodeJS.Signals) => child.kill(signal) && exit;
  closeLater({ close: () => stop('SIGKILL') });
  const said: string[] = [];
  const answers: ((value: unknown) => void)[] = [];
  child.on('message', (message: any) =>
    message.said ? said.push(message.said) : answers[message.call](message.value),
  );
  void exit.then(() => answers.forEach((answer) => answer('exited')));
  await until(() => said.includes('ready') || child.exitCode !== null);

  const call = (method: string, ...args: unknown[]) => callWhenBusy(0, method, ...args);
  /** The replica's event loop is blocked for `busyMs` before it makes the call. */
  function callWhenBusy(busyMs: number, method: string, ...args: unknown[]) {
    const { promise, resolve } = deferred();
    child.send({ call: answers.push(resolve) - 1, method, args, busyMs });
    return promise;
  }
  async function hold(id: unknown, ms: number) {
    const outcome = call('hold', id, ms);
    await until(() => said.includes('holding'));
    return { outcome };
  }
  return { call, callWhenBusy, hold, said, stop };
}

async function start(client?: object, otherClient = client) {
  const redis = await startRedis();
  const [one, two] = await Promise.all([
    startReplica(redis.port, client),
    startReplica(redis.port, otherClient),
  ]);
  return { redis, one, two };
}

describe('two processes with locks on one Redis', () => {
  it('never overlap under contention, and leave no key behind', async () => {
    const { redis, one, two } = await start();
    const rush = (app, id) => Promise.all(Array.from({ length: 100 }, () => app.call('increment', id)));
    const counts = await Promise.all([rush(one, 7), rush(two, '7')]);
    expect(new Set(counts.flat()).size).toBe(200);
    expect([redis.command('get', 'count'), redis.command('keys', '*')]).toEqual(['200', 'count']);
    for (const own of counts) expect(own).toEqual([...own].sort((a, b) => a - b));
  });

  it('both get turns while one has a long queue', async () => {
    const { redis, one, two } = await start();
    const backlog = Promise.all(Array.from({ length: 100 }, () => one.call('increment', 7, 40)));
    await until(() => redis.command('get', 'count'));
    expect(await two.call('increment', 7)).toBeLessThan(100);
    await backlog;
  });

  it('skip a busy key, under a hashed name that a keyPrefix sets apart', async () => {
    const { redis, one, two } = await start();
    const otherApp = await startReplica(redis.port, { keyPrefix: 'shop:' });
    await one.hold('ann@example.com', 20_000);
    expect(redis.command('keys', '*')).toMatch(/^mutex:nestjs-advisor:[0-9a-f]{64}$/);
    expect([await two.call('ifFree', 'ann@example.com'), await two.call('ifFree', 'bob')]).toEqual([
      undefined,
      'ran',
    ]);
    expect([await otherApp.call('ifFree', 'ann@example.com'), redis.command('dbsize')]).toEqual(['ran', '1']);
  });

  it('keep a lock for longer than its lease', async () => {
    const { one, two } = await start();
    const { outcome } = await one.hold(7, 13_000);
    await sleep(11_000);
    expect([await two.call('ifFree', 7), await outcome, await two.call('ifFree', 7)]).toEqual([
      undefined,
      'done',
      'ran',
    ]);
  });

  it("get a killed holder's lock when its lease ends", async () => {
    const { one, two } = await start();
    await one.hold(7, 60_000);
    await one.stop('SIGKILL');
    expect([await two.call('ifFree', 7), await two.call('increment', 7)]).toEqual([undefined, 1]);
  });

  it('get the lock at once from a holder that has shut down', async () => {
    const { one, two } = await start();
    await one.hold(7, 1000);
    await one.stop('SIGTERM');
    expect([await two.call('ifFree', 7), one.said]).toEqual(['ran', ['ready', 'holding']]);
  });

  it.each(['plain', 'global'])(
    'end a job and free its lock before a %s module closes Redis',
    async (kind) => {
      const redis = await startRedis();
      const one = await startReplica(redis.port, {}, { closesEarly: kind });
      const { outcome } = await one.hold(7, 600);
      await one.stop('SIGTERM');
      expect([await outcome, redis.command('dbsize'), one.said]).toEqual(['done', '0', ['ready', 'holding']]);
    },
  );

  it('say in one line that a long job has left its lock behind', async () => {
    const redis = await startRedis();
    const one = await startReplica(redis.port, {}, { closesEarly: 'plain' });
    await one.hold(7, 60_000);
    await one.stop('SIGTERM');
    expect(one.said.slice(2)).toEqual([expect.stringMatching(/^The shutdown stopped waiting for Jobs#hold/)]);
  });

  it('tell a holder whose lease has gone, and leave the next holder its lock', async () => {
    const { redis, one, two } = await start();
    const { outcome } = await one.hold(7, 60_000);
    redis.command('flushall');
    await two.hold(7, 60_000);
    expect(await outcome).toMatch(/^Jobs#hold has lost its lock.*no longer has the lease/);
    expect(await one.call('ifFree', 7)).toBeUndefined();
  });

  it.each([
    ['paused', 'pause', 'resume', {}],
    ['dead', 'stop', 'start', { enableOfflineQueue: false }],
  ])(
    'run nothing while Redis is %s, tell the holder, and recover',
    async (_state, stop, resume, client) => {
      const { redis, one, two } = await start(client);
      const { outcome } = await one.hold(7, 60_000);
      await redis[stop]();
      expect(await two.call('ifFree', 8)).toBe('LockStoreError');
      expect(await outcome).toMatch(/^Jobs#hold has lost its lock.*not renewed in time/);
      expect(one.said).toContain(await outcome);
      expect(two.said).toContainEqual(
        expect.stringMatching(/^Jobs#ifFree was not called, because the LockStore/),
      );

      await redis[resume]();
      while ((await two.call('increment', 7)) === 'LockStoreError') await sleep(100);
      // A paused Redis has now granted the lock that the refused call had asked for.
      await until(() => redis.command('keys', 'mutex:*') === '');
      expect(two.said).not.toContain('ran');
      expect([redis.command('get', 'count'), await two.call('ifFree', 8)]).toEqual(['1', 'ran']);
    },
    45_000,
  );
});

describe('a cron job with minHoldMs', () => {
  async function startPair(minHoldMs: number, otherSettings: object = { minHoldMs }) {
    const redis = await startRedis();
    const [one, two] = await Promise.all([
      startReplica(redis.port, {}, { minHoldMs }),
      startReplica(redis.port, {}, otherSettings),
    ]);
    const timeLeft = () => Number(redis.command('pttl', redis.command('keys', '*')));
    return { redis, one, two, timeLeft };
  }

  it('runs once on each of 40 ticks, although one replica is busy for 100 ms', async () => {
    const { one, two } = await startPair(60_000);
    for (let tick = 0; tick < 40; tick++) {
      const outcomes = await Promise.all([one.call('tick', tick), two.callWhenBusy(100, 'tick', tick)]);
      expect(outcomes.sort()).toEqual(['ran', undefined]);
    }
  });

  it('runs again once the time is over, and not only when the lease is', async () => {
    const { redis, one, two, timeLeft } = await startPair(1000);
    expect(await one.call('tick', 7)).toBe('ran');
    expect(timeLeft()).toBeLessThanOrEqual(1000);
    await until(() => redis.command('dbsize') === '0');
    expect(await two.call('tick', 7)).toBe('ran');
  });

  it.each([
    ['shuts down after', 'SIGTERM', 0],
    ['shuts down during', 'SIGTERM', 600],
    ['is killed after', 'SIGKILL', 0],
    ['is killed during', 'SIGKILL', 60_000],
  ] as const)('stays taken if its holder %s the job', async (_how, signal, jobMs) => {
    const { one, two, timeLeft } = await startPair(600_000);
    const outcome = one.call('tick', 7, jobMs);
    await (jobMs ? until(() => one.said.includes('ticking')) : outcome);
    // The time goes to Redis as the job starts, and a process that dies within that request leaves only a lease.
    if (jobMs) await until(() => timeLeft() > 10_000);
    await one.stop(signal);
    expect([await two.call('tick', 7), one.said]).toEqual([undefined, ['ready', 'ticking']]);
    expect(timeLeft()).toBeGreaterThan(500_000);
  });

  it('is not cut short by a renewal of the lease', async () => {
    const { one, timeLeft } = await startPair(600_000);
    void one.call('tick', 7, 60_000);
    await sleep(4000);
    expect(timeLeft()).toBeGreaterThan(500_000);
  });

  it('keeps out an earlier release, and is kept out by it', async () => {
    const { one, two: earlier } = await startPair(600_000, { build: builds.released.f0ea6c1 });
    await earlier.hold(8, 60_000);
    expect([await one.call('tick', 7), await one.call('tick', 8)]).toEqual(['ran', undefined]);
    await one.stop('SIGKILL');
    expect([await earlier.call('tick', 7), await earlier.call('tick', 9)]).toEqual([undefined, 'ran']);
  });
});
