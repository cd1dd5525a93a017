import { describe, expect, it, jest } from '@jest/globals';
import { Global, Module } from '@nestjs/common';
import { Advisor, currentSignal, Exclusive, LockStore, TimeLimited } from 'nestjs-advisor';
import { bootWith, events, rejectionOf, sleep } from '../../support/app.js';
import { follow, outcomesAfter, pass, times, useFakeTime } from '../../support/fake-time.js';
import { BAD_DURATIONS, methodOf, methodsOf, never, WAITING_KINDS } from '../../support/kinds.js';
import { Bank, transferAtRandom } from '../../support/transfers.js';

class Store extends LockStore {
  readonly held = new Map<string, (cause?: unknown) => void>();

  async tryAcquire(key: string, onLost: (cause?: unknown) => void) {
    await sleep(1);
    if (this.held.has(key)) return undefined;
    this.held.set(key, onLost);
    return () => sleep(1).then(() => this.held.delete(key));
  }
}

class Database {
  async begin(work, commitMs = 1) {
    const result = await work();
    await sleep(commitMs);
    events.push('commit');
    return result;
  }
}

const providing = (store?: Store) => (store ? [{ provide: LockStore, useValue: store }] : []);
const keys = ({ args }) => args[1];
const withKeys = (options = {}) => Exclusive({ name: 'account', keys, ...options });
const withKey = (options = {}) => Exclusive({ name: 'account', key: keys, whenBusy: 'fail', ...options });
const done = () => 'done';
const taking = (ms: number) => () => sleep(ms).then(done);

/** Boots a method for each stack. A call's second argument is its key, or its keys. */
async function appOf(kind: string, store: Store | undefined, ...stacks: any[]) {
  jest.useRealTimers();
  const db = new Database();
  @Global()
  @Module({ providers: [Database, ...providing(store)], exports: store ? [LockStore] : [] })
  class Shared {}
  const { app, calls } = await methodsOf(
    stacks.map((stack) => [kind, [stack].flat()]),
    {
      imports: [Shared],
      options: { transactions: [{ provider: Database, method: 'begin', nested: 'new' }] },
      customise: (builder) => builder.overrideProvider(Database).useValue(db),
    },
  );
  useFakeTime();
  return { app, calls, db, logs: app.logs };
}

const CASES = WAITING_KINDS.flatMap((kind) => ['memory', 'a store'].map((place) => ({ kind, place })));

describe.each(CASES)('on a $kind method, in $place', ({ kind, place }) => {
  const setUp = (...stacks: any[]) => appOf(kind, place === 'memory' ? undefined : new Store(), ...stacks);

  describe('keys', () => {
    it('takes the locks that key takes, each once, and frees them all', async () => {
      const [many, one] = (await setUp(withKeys(), withKey())).calls;
      const holder = follow(many(taking(100), [2, '1', 1, ['a', 'b']]));
      await pass(10);
      const probe = () =>
        outcomesAfter(20, ...[1, '2', ['a', 'b'], 'a', [1, 2]].map((key) => one(done, key)));
      expect(await probe()).toEqual([...times(3, () => 'LockBusyError'), 'done', 'done']);
      await pass(100);
      expect([holder.outcome, ...(await probe())]).toEqual(times(6, done));
    });

    it('lets opposite transfers that both had to wait finish', async () => {
      const [many] = (await setUp(withKeys())).calls;
      const calls = [[1], [2], [1, 2], [2, 1]].map((list) => many(taking(10), list));
      expect(await outcomesAfter(100, ...calls)).toEqual(times(4, done));
    });

    it('has one waitMs for all, and reports one wait', async () => {
      const {
        calls: [many],
        app,
      } = await setUp(withKeys({ waitMs: 100 }));
      const heard: string[] = [];
      app.get(Advisor).onEvent(({ type }) => heard.push(type));
      const race = (ms: number) =>
        outcomesAfter(200, many(taking(60), [1]), many(taking(ms), [2]), many(done, [1, 2]));
      expect(await race(140)).toEqual(['done', 'done', 'LockBusyError']);
      expect(await race(80)).toEqual(times(3, done));
      expect(heard).toEqual(['lock-rejected', 'lock-waited']);
    });

    it.each([
      [{ whenBusy: 'fail' }, [], 'LockBusyError'],
      [{ whenBusy: 'skip' }, [], undefined],
      [{ waitMs: 20 }, [], 'LockBusyError'],
      [{}, [TimeLimited({ ms: 20 })], 'CallTimeoutError'],
    ])('gives back what it has taken when it gives up, with %j', async (options, above, outcome) => {
      const [many, one] = (await setUp([...above, withKeys(options)], withKey())).calls;
      void one(taking(500), 3);
      expect(await outcomesAfter(50, many(done, [3, 2, 1]))).toEqual([outcome]);
      expect(await outcomesAfter(10, one(done, 1), one(done, 2))).toEqual(['done', 'done']);
      await pass(500);
    });

    it('runs with an empty list, and with 100 different keys', async () => {
      const [many] = (await setUp(withKeys())).calls;
      expect(await outcomesAfter(15, many(taking(10), []), many(taking(10), []))).toEqual(['done', 'done']);
      expect(
        await outcomesAfter(
          300,
          many(
            done,
            times(200, (n) => n % 100),
          ),
        ),
      ).toEqual(['done']);
    });

    it('keeps all until the end of a transaction, whose later calls share them', async () => {
      const {
        calls: [many, one],
        db,
      } = await setUp(withKeys(), withKey());
      const transaction = follow(db.begin(() => many(done, [1, 2]).then(() => many(done, [3, 2])), 100));
      await pass(20);
      const probe = () => outcomesAfter(10, ...[1, 2, 3].map((key) => one(done, key)));
      expect(await probe()).toEqual(times(3, () => 'LockBusyError'));
      await pass(100);
      expect([transaction.outcome, ...(await probe())]).toEqual(times(4, done));
    });

    it('gives back, in a transaction, only the keys of the refused call', async () => {
      const {
        calls: [many, one],
        db,
      } = await setUp(withKeys({ whenBusy: 'skip' }), withKey());
      void one(taking(100), 3);
      void db.begin(() => many(done, [1]).then(() => many(done, [1, 2, 3])), 100);
      await pass(20);
      expect(await outcomesAfter(10, one(done, 1), one(done, 2))).toEqual(['LockBusyError', 'done']);
      await pass(100);
    });

    it('goes on when its transaction ends while it waits', async () => {
      const {
        calls: [many, one],
        db,
      } = await setUp(withKeys(), withKey());
      void one(taking(50), 1);
      let late;
      void db.begin(async () => void (late = follow(many(done, [1, 2]))));
      await pass(100);
      expect([late.outcome, ...(await outcomesAfter(10, one(done, 1), one(done, 2)))]).toEqual(
        times(3, done),
      );
    });
  });

  describe('maxHoldMs', () => {
    const LOST = [expect.stringMatching(/^Subject#run has lost its lock.*"maxHoldMs" of 100 ms/)];

    it('aborts, releases and logs once, and the late end takes nothing from the next holder', async () => {
      const {
        calls: [many, one],
        logs,
      } = await setUp(withKeys({ maxHoldMs: 100 }), withKey());
      let signal;
      const overdue = follow(many(() => ((signal = currentSignal()), taking(200)()), [1, 2]));
      await pass(90);
      expect([signal.aborted, ...(await outcomesAfter(5, one(done, 2)))]).toEqual([false, 'LockBusyError']);
      await pass(20);
      const next = follow(one(taking(200), 2));
      await pass(110);
      expect([signal.reason.name, logs.at('error')]).toEqual(['LockStoreError', LOST]);
      expect(overdue.outcome).toBe(kind === 'Promise' ? 'done' : 'LockStoreError');
      expect(await outcomesAfter(100, one(done, 1), one(done, 2))).toEqual(['done', 'LockBusyError']);
      expect(next.outcome).toBe('done');
    });

    it('does not count the wait, and leaves no timer', async () => {
      const {
        calls: [many],
        logs,
      } = await setUp(withKeys({ maxHoldMs: 100 }));
      expect(await outcomesAfter(260, ...times(3, () => many(taking(80), [1])))).toEqual(times(3, done));
      await pass(100);
      expect([jest.getTimerCount(), logs.at('error')]).toEqual([0, []]);
    });

    it('frees a lock that abandoned work prolongs', async () => {
      const limited = [withKeys({ maxHoldMs: 100 }), TimeLimited({ ms: 10 })];
      const {
        calls: [many, one],
        logs,
      } = await setUp(limited, withKey());
      // An Observable's work ends with its subscription, so nothing prolongs its lock.
      const isProlonged = kind === 'Promise';
      expect(await outcomesAfter(50, many(never, [1]))).toEqual(['CallTimeoutError']);
      expect(await outcomesAfter(60, one(done, 1))).toEqual([isProlonged ? 'LockBusyError' : 'done']);
      expect(await outcomesAfter(10, one(done, 1))).toEqual(['done']);
      expect(logs.at('error')).toEqual(isProlonged ? LOST : []);
    });

    it.each(['inside', 'around', 'around, which took the lock with no limit,'])(
      'rolls back a transaction %s the call',
      async (where) => {
        const {
          calls: [many, one],
          db,
          logs,
        } = await setUp(withKeys({ maxHoldMs: 100 }), withKey());
        const slow = follow(
          where === 'inside'
            ? many(() => db.begin(taking(200)), [1])
            : db.begin(async () => {
                if (where !== 'around') await one(done, 1);
                await many(done, [1]);
                await sleep(200);
              }),
        );
        await pass(120);
        expect(await outcomesAfter(100, one(done, 1))).toEqual(['done']);
        expect([slow.outcome, events, logs.at('error')]).toEqual(['LockStoreError', [], LOST]);
      },
    );

    it('frees the lock of a commit that has begun, and lets that finish', async () => {
      const {
        calls: [many, one],
        db,
      } = await setUp(withKeys({ maxHoldMs: 100 }), withKey());
      const slow = follow(db.begin(() => many(done, [1]), 200));
      await pass(120);
      expect(await outcomesAfter(100, one(done, 1))).toEqual(['done']);
      expect([slow.outcome, events]).toEqual(['done', ['commit']]);
    });
  });

  describe('a long holding', () => {
    it.each([
      [{}, 90, 2],
      [{}, 50, 0],
      [{ maxHoldMs: 100_000 }, 90, 0],
    ])('with %j, twice for %i s, gets %i warnings', async (options, seconds, count) => {
      const {
        calls: [many, one],
        logs,
      } = await setUp(withKeys(options), withKey());
      for (let round = 0; round < 2; round++) {
        void many(taking(seconds * 1000), [1, 2]);
        for (let tick = 0; tick < seconds / 10; tick++)
          await outcomesAfter(10_010, one(done, 1 + (tick % 2)));
        await pass(1000);
      }
      const warning = expect.stringMatching(/^Subject#run has held its lock for over a minute.*"maxHoldMs"/);
      expect(logs.at('warn')).toEqual(times(count, () => warning));
    });
  });
});

it('says nothing of a long holding in memory that nobody else wants', async () => {
  const {
    calls: [many],
    logs,
  } = await appOf('Promise', undefined, withKeys());
  expect([await outcomesAfter(100_000, many(taking(90_000), [1])), logs.at('warn')]).toEqual([['done'], []]);
});

it('warns once of a long holding whose callers are all in another app', async () => {
  const store = new Store();
  const [many] = (await appOf('Promise', store, withKeys())).calls;
  // Nest has one logger for both apps.
  const {
    calls: [one],
    logs,
  } = await appOf('Promise', store, withKey());
  void many(taking(150_000), [1]);
  for (let tick = 0; tick < 16; tick++) await outcomesAfter(10_000, one(done, 1));
  expect(logs.matching(/over a minute/)).toHaveLength(1);
});

it('aborts the signal when the store loses one of several locks', async () => {
  const store = new Store();
  const [many] = (await appOf('Promise', store, withKeys())).calls;
  const call = many(() => sleep(50).then(() => currentSignal()!.reason.name), [1, 2]);
  await pass(10);
  [...store.held.values()][1]();
  expect([...(await outcomesAfter(100, call)), store.held.size]).toEqual(['LockStoreError', 0]);
});

it.each([1, 2, 3])(
  'conserves coins in memory, and between two apps on a store, with seed %i',
  async (seed) => {
    const store = new Store();
    const [alone, ...sharing] = [
      await bootWith(Bank),
      await bootWith(Bank, providing(store)),
      await bootWith(Bank, providing(store)),
    ].map((booted) => booted.it);
    useFakeTime();
    for (const banks of [[alone], sharing]) {
      const run = transferAtRandom(banks, seed);
      await pass(30_000);
      const { balances, expected } = await run;
      expect(balances).toEqual(expected);
    }
    expect(store.held.size).toBe(0);
  },
);

describe('bad input', () => {
  it.each([
    ['ab', 'no array'],
    [undefined, 'no array'],
    [new Set([1]), 'no array'],
    [Promise.resolve([1]), 'a promise'],
    [[1, undefined], 'a list with undefined'],
    [[1, () => 1], 'a list with '],
    [times(101, (n) => n), 'more than 100 keys'],
  ])('fails a call whose keys are bad: %#', async (list, fault) => {
    const { call } = await methodOf('Promise', [withKeys()]);
    const { message } = await rejectionOf(call(() => events.push('ran'), list));
    expect(message).toContain(`The "keys" of Exclusive on Subject#run gave ${fault}`);
    expect(events).toEqual([]);
  });

  it.each([
    [{ key: keys }, /Subject#run.*"key" or "keys", not both/s],
    [{ keys: [1] }, /"keys" must be a synchronous function/],
    ...[0, ...BAD_DURATIONS].map((maxHoldMs): [object, RegExp] => [{ maxHoldMs }, /"maxHoldMs" must be/]),
  ])('fails the bootstrap for %j', async (options, message) => {
    await expect(methodOf('Promise', [withKeys(options)])).rejects.toThrow(message);
  });
});

describe('a shutdown', () => {
  async function appThatCloses(store: Store, onModuleDestroy: () => unknown) {
    @Global()
    @Module({ providers: [{ provide: 'connection', useValue: { onModuleDestroy } }] })
    class Closing {}
    const booted = await methodOf('Promise', [withKeys()], providing(store), { imports: [Closing] });
    useFakeTime();
    return booted;
  }

  it('lets jobs free their locks before any onModuleDestroy, also one that begins meanwhile', async () => {
    const store = new Store();
    const { app, call, logs } = await appThatCloses(store, () => events.push(`${store.held.size} held`));
    const jobs = [call(taking(600), [1]), sleep(500).then(() => call(taking(600), [2]))];
    expect(await outcomesAfter(1200, ...jobs, app.close())).toEqual(['done', 'done', undefined]);
    expect([events[0], logs.at('warn')]).toEqual(['0 held', []]);
  });

  it('still waits for a job that an onModuleDestroy stops', async () => {
    const store = new Store();
    let stop;
    const { app, call, logs } = await appThatCloses(store, () => stop());
    void call(() => new Promise((resolve) => (stop = resolve)).then(taking(100)), [1]);
    expect(
      await outcomesAfter(
        3000,
        app.close().then(() => store.held.size),
      ),
    ).toEqual([0]);
    expect(logs.at('warn')).toEqual([]);
  });
});
