import { describe, expect, it, jest } from '@jest/globals';
import fc from 'fast-check';
import { Cacheable, CacheEvict } from 'nestjs-advisor/cache';
import { bootWith, closeLater, deferred, sleep, until } from '../../support/app.js';
import { inMemory } from '../../support/cache.js';

class Users {
  runs = 0;
  row: unknown;
  @Cacheable({ name: 'users' }) async find(_id) {
    return (this.runs++, this.row);
  }
  @CacheEvict({ name: 'users' }) async update(_id, _tags?) {}
  @CacheEvict({ name: 'users', all: true }) async clear() {}
}

type Wait = (command: string) => unknown;

/** One app's connection to shared data. A test says how long each command travels there, and its answer back. */
async function connect(data = new Map(), { canBatch = true, ...options }: any = {}) {
  const link = { there: (() => {}) as Wait, back: (() => {}) as Wait, commands: [] as string[] };
  const send = async (command, run) => {
    link.commands.push(command);
    await link.there(command);
    const answer = run();
    await link.back(command);
    return answer;
  };
  const store = {
    get: (key) => send('get', () => data.get(key)),
    getMany: canBatch ? (keys) => send('get', () => keys.map((key) => data.get(key))) : undefined,
    set: (key, text) => send('set', () => !!data.set(key, text)),
  };
  const { it: users, logs } = await bootWith(Users, [], inMemory({ store, ...options }));
  return { users, link, logs, data };
}

function addJitter(link, seed) {
  const delays = fc.sample(fc.nat(6), { seed, numRuns: 997 });
  let next = 0;
  link.there = link.back = () => sleep(delays[next++ % delays.length]);
}

const times = (count, call) => Promise.all(Array.from({ length: count }, (_, index) => call(index)));

describe.each([true, false])('a healthy store with jitter (batched reads: %p)', (canBatch) => {
  it('takes evictions of one key from two apps, among reads of that key', async () => {
    const one = await connect(new Map(), { canBatch });
    const apps = [one, await connect(one.data, { canBatch })];
    apps.forEach(({ link }, seed) => addJitter(link, seed));
    for (let row = 0; row < 5; row++) {
      for (const { users } of apps) users.row = row;
      await times(20, async (index) => {
        const { users } = apps[index % 2];
        await sleep(index);
        await Promise.all([users.update(1), users.find(1)]);
        expect(await users.find(1)).toBe(row);
      });
    }
  });

  it('keeps every parallel read of a cold cache, and of one that was cleared', async () => {
    const { users, link } = await connect(new Map(), { canBatch });
    addJitter(link, 3);
    for (const runs of [100, 200]) {
      await times(100, (id) => users.find(id));
      await times(100, (id) => users.find(id));
      expect(users.runs).toBe(runs);
      await users.clear();
    }
  });
});

describe('commands', () => {
  it('are three for a miss, one for a hit, and shared by simultaneous evictions', async () => {
    const { users, link } = await connect();
    await users.find('warm');
    const commandsOf = async (call) => ((link.commands = []), await call(), link.commands.join(' '));
    expect(await commandsOf(() => users.find(1))).toBe('get set set');
    expect(await commandsOf(() => users.find(1))).toBe('get');
    expect(await commandsOf(() => times(10, () => users.update(1)))).toBe('set set set get');
  });

  it('are not spent on the items of a list that no cached method could take', async () => {
    const { users, link } = await connect();
    await users.update(1, [...Array(100).keys()]);
    expect(link.commands).toHaveLength(5);
  });
});

describe('timeoutMs', () => {
  it('does not count the wait behind commands that the store is answering', async () => {
    const { users, link } = await connect();
    jest.useFakeTimers({ doNotFake: ['nextTick'] });
    closeLater({ close: () => jest.useRealTimers() });
    let queue: Promise<unknown> = Promise.resolve();
    link.there = () => (queue = queue.then(() => sleep(100)));
    const [outcomes] = await Promise.all([
      times(10, (id) => users.update(id)),
      jest.advanceTimersByTimeAsync(5000),
    ]);
    expect(outcomes).toHaveLength(10);
  });

  it('does not count a blocked event loop', async () => {
    const { users, link } = await connect(new Map(), { timeoutMs: 100 });
    link.there = () => sleep(1).then(() => sleep(1));
    const update = users.update(1);
    await sleep();
    Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 150);
    await expect(update).resolves.toBeUndefined();
  });

  it('ends a lost command, though later ones are answered', async () => {
    const { users, link, logs } = await connect(new Map(), { timeoutMs: 30 });
    link.there = () => link.commands.length === 1 && deferred().promise;
    let hasEnded = false;
    void users.find('lost').then(() => (hasEnded = true));
    while (!hasEnded) await users.find(1).then(() => sleep());
    expect(logs.matching(/did not answer in 30 ms/)).toHaveLength(1);
  });
});

it('a call after an eviction does not join a read that began while the eviction was on its way', async () => {
  const { users, link } = await connect();
  users.row = 'old';
  await users.find(1);
  users.row = 'new';
  const [writes, answer] = [deferred(), deferred()];
  link.there = (command) => command === 'set' && writes.promise;
  const update = users.update(1);
  await sleep();
  link.back = () => answer.promise;
  const during = users.find(1);
  await sleep();
  link.back = () => {};
  writes.resolve();
  await update;
  const after = users.find(1);
  answer.resolve();
  expect([await during, await after]).toEqual(['old', 'new']);
});

it('a new stamp that another app has evicted gives no hit, though its write is still unanswered', async () => {
  const one = await connect();
  const two = await connect(one.data);
  const answer = deferred();
  one.link.back = (command) => command === 'set' && answer.promise;
  const first = one.users.find(2);
  await until(() => one.data.size === 2);
  two.users.row = 'old';
  await two.users.find(1);
  await two.users.clear();
  one.users.row = 'new';
  const later = one.users.find(1);
  await sleep();
  answer.resolve();
  expect(await Promise.all([first, later])).toEqual(['new', 'new']);
});
