import { describe, expect, it, jest } from '@jest/globals';
import { Advisor, currentSignal, Exclusive, LockStore, TimeLimited } from 'nestjs-advisor';
import { boot, deferred, events, fail, rejectionOf, sleep } from '../../support/app.js';
import { follow, outcomesAfter, pass, times, useFakeTime } from '../../support/fake-time.js';
import { methodOf, never, WAITING_KINDS } from '../../support/kinds.js';

/** What several apps have in common. Each request takes a millisecond. */
class SharedStore extends LockStore {
  readonly held = new Map<string, (cause?: unknown) => void>();
  readonly asked: string[] = [];

  async tryAcquire(key: string, onLost: (cause?: unknown) => void) {
    this.asked.push(key);
    await sleep(1);
    if (this.held.has(key)) return undefined;
    this.held.set(key, onLost);
    return () => sleep(1).then(() => this.held.delete(key));
  }
}

async function appOn(store: unknown, decorators: any[] = [Exclusive()], kind = 'Promise') {
  jest.useRealTimers();
  const booted = await methodOf(kind, decorators, [{ provide: LockStore, useValue: store }]);
  const heard: string[] = [];
  booted.app.get(Advisor).onEvent(({ type }) => heard.push(type));
  useFakeTime();
  return { ...booted, heard };
}

const taking = (ms: number) => () => sleep(ms).then(() => 'done');
const noted = () => events.push('ran');

describe.each(WAITING_KINDS)('a LockStore under a method that gives a %s', (kind) => {
  it('makes two apps take turns, with one call of each asking', async () => {
    const store = new SharedStore();
    const [one, two] = [await appOn(store, undefined, kind), await appOn(store, undefined, kind)];
    const calls = [one.call(taking(200)), ...times(20, () => two.call(taking(1)))];
    expect(await outcomesAfter(200, ...calls)).toEqual(times(21, () => 'pending'));
    expect(store.asked.length).toBeLessThan(12);
    expect(await outcomesAfter(200, ...calls)).toEqual(times(21, () => 'done'));
    expect([store.held.size, one.heard, two.heard]).toEqual([0, [], times(20, () => 'lock-waited')]);
  });

  it.each([
    [{ whenBusy: 'skip' }, 3, undefined],
    [{ whenBusy: 'fail' }, 3, 'LockBusyError'],
    [{ waitMs: 0 }, 3, 'LockBusyError'],
    [{ waitMs: 80 }, 85, 'LockBusyError'],
  ] as const)('refuses %j while another app holds the lock', async (options, ms, outcome) => {
    const store = new SharedStore();
    const [one, two] = [await appOn(store), await appOn(store, [Exclusive(options)], kind)];
    void one.call(taking(100));
    expect(await outcomesAfter(ms, two.call(noted))).toEqual([outcome]);
    await pass(200);
    expect([events, two.heard]).toEqual([[], ['lock-rejected']]);
  });

  it('has released the lock when the caller gets its answer', async () => {
    const store = new SharedStore();
    const { call } = await appOn(store, undefined, kind);
    const heldAfter = (work) =>
      call(work)
        .catch(String)
        .then(() => store.held.size);
    expect(await outcomesAfter(5, heldAfter(noted))).toEqual([0]);
    expect(await outcomesAfter(5, heldAfter(fail))).toEqual([0]);
  });

  it('releases a lock that is granted after its waiter has left', async () => {
    const [grant, release] = [deferred(), jest.fn(() => void events.push(`signal: ${currentSignal()}`))];
    const stack = [TimeLimited({ ms: 10 }), Exclusive()];
    const { call, heard } = await appOn({ tryAcquire: () => grant.promise }, stack, kind);
    expect(await outcomesAfter(10, call(noted))).toEqual(['CallTimeoutError']);
    grant.resolve(release);
    await pass(0);
    expect(events).toEqual(['signal: undefined']);
    expect(heard).not.toContain('lock-rejected');
  });
});

describe('a LockStore', () => {
  it('gets a hash of the name and the key, which stays the same in every release', async () => {
    const store = new SharedStore();
    const { call } = await appOn(store, [Exclusive({ name: 'accounts', key: ({ args }) => args[1] })]);
    await outcomesAfter(10, call(noted, '7'), call(noted, 7n));
    expect(store.asked).toEqual(
      times(2, () => '7f3969f566a37c616a856d3e9a1eb744f6535a01b6f965b2ded11a992a40aee3'),
    );
  });

  it('is left to another app now and then, however long the queue of this one', async () => {
    const store = new SharedStore();
    // With no gap between a release and the next request, only a pause lets another app in.
    store.tryAcquire = async (key, onLost) =>
      store.held.has(key) ? undefined : store.held.set(key, onLost) && (async () => store.held.delete(key));
    const [busy, other] = [await appOn(store), await appOn(store)];
    const backlog = times(100, () => busy.call(taking(20)));
    expect(await outcomesAfter(600, other.call(taking(1)))).toEqual(['done']);
    expect(await outcomesAfter(2000, ...backlog)).toEqual(times(100, () => 'done'));
  });

  it('is left to another app by a caller in a loop, who is never told of a wait while alone', async () => {
    const store = new SharedStore();
    store.tryAcquire = async (key, onLost) =>
      store.held.has(key) ? undefined : store.held.set(key, onLost) && (async () => store.held.delete(key));
    const [busy, other] = [await appOn(store), await appOn(store)];
    const loop = async () => {
      for (let run = 0; run < 30; run++) await busy.call(taking(100));
    };
    const looping = loop();
    await pass(1010);
    expect(busy.heard).toEqual([]);
    expect(await outcomesAfter(700, other.call(taking(1)))).toEqual(['done']);
    expect(await outcomesAfter(3000, looping)).toEqual([undefined]);
  });

  it.each(['wait', 'skip', 'fail'] as const)(
    "that is down fails a call under '%s' with a 503",
    async (whenBusy) => {
      const cause = new Error('Cannot reach redis://app:hunter2@127.0.0.1');
      const { call, logs, heard } = await appOn({ tryAcquire: () => fail(cause) }, [Exclusive({ whenBusy })]);
      const [error] = [await rejectionOf(call(noted)), await rejectionOf(call(noted))];
      expect([error.name, error.getStatus(), error.cause, events]).toEqual([
        'LockStoreError',
        503,
        cause,
        [],
      ]);
      expect(heard).toEqual(['lock-rejected', 'lock-rejected']);
      expect(logs.at('error')).toEqual([expect.stringMatching(/^Subject#run was not called.*Cannot reach/)]);
      expect(error.message + JSON.stringify(logs.entries)).not.toContain('hunter2');
    },
  );

  it.each([
    [10, 1000],
    [3000, 3000],
  ])('that hangs has, with a waitMs of %d, %d ms to answer', async (waitMs, ms) => {
    const grant = deferred();
    const { call } = await appOn({ tryAcquire: () => grant.promise }, [Exclusive({ waitMs })]);
    const waiting = follow(call(noted));
    await pass(ms - 1);
    expect(waiting.outcome).toBe('pending');
    await pass(1);
    expect(waiting.error.message).toMatch(/the LockStore did not answer in time/);
    grant.resolve(() => events.push('released'));
    await pass(0);
    expect(events).toEqual(['released']);
  });

  it.each([
    ['throws', () => fail(), /release failed with.*boom/],
    ['rejects', async () => fail(), /release failed with.*boom/],
    ['hangs', never, /release got no answer/],
  ])('whose release %s changes no outcome, and is logged', async (_how, release, message) => {
    const { call, logs } = await appOn({ tryAcquire: async () => release });
    const calls = [call(() => 'done'), call(() => fail(new RangeError()))];
    expect(await outcomesAfter(2100, ...calls)).toEqual(['done', 'RangeError']);
    expect(logs.at('error')).toEqual([expect.stringMatching(message)]);
  });

  it('tells a skipped call, a refused call, an outage and a lost lock apart in its events', async () => {
    const store = new SharedStore();
    const holder = await appOn(store, [Exclusive({ name: 'job' })]);
    const others = [
      await appOn(store, [Exclusive({ name: 'job', whenBusy: 'skip' })]),
      await appOn(store, [Exclusive({ name: 'job', whenBusy: 'fail' })]),
      await appOn({ tryAcquire: () => fail() }, [Exclusive({ name: 'job', whenBusy: 'skip' })]),
    ];
    const heard: unknown[] = [];
    for (const { app } of [holder, ...others]) app.get(Advisor).onEvent((event) => heard.push(event));
    follow(holder.call(taking(100)));
    for (const { call } of others) await outcomesAfter(5, call(noted));
    const [onLost] = store.held.values();
    onLost();
    await pass(200);
    const about = { className: 'Subject', methodName: 'run', name: 'job' };
    const error = expect.objectContaining({ name: 'LockStoreError' });
    expect(heard).toEqual([
      { type: 'lock-rejected', ...about, skipped: true },
      { type: 'lock-rejected', ...about },
      { type: 'lock-rejected', ...about, error },
      { type: 'lock-lost', ...about, error },
    ]);
  });

  it('that loses a lock aborts the signal and is logged, and the queue still waits for the work', async () => {
    const store = new SharedStore();
    const { call, logs } = await appOn(store);
    const calls = [call(() => sleep(50).then(() => currentSignal()!.reason.message)), call(noted)];
    await pass(5);
    const [onLost] = store.held.values();
    store.held.clear();
    onLost(new Error('Connection ended'));
    onLost();
    await pass(40);
    expect(events).toEqual([]);
    const lost = expect.stringMatching(/^Subject#run has lost its lock.*Connection ended/);
    expect([await outcomesAfter(20, ...calls), logs.at('error')]).toEqual([[lost, 1], [lost]]);
  });

  it('that loses a lock ends a stream', async () => {
    const store = new SharedStore();
    const { call } = await appOn(store, undefined, 'Observable');
    const stream = call(never);
    await pass(5);
    store.held.forEach((onLost) => onLost());
    expect(await outcomesAfter(5, stream)).toEqual(['LockStoreError']);
  });

  it('that loses a lock at once keeps the method from running', async () => {
    const tryAcquire = async (_key, onLost) => {
      onLost();
      return () => events.push('released');
    };
    const { call } = await appOn({ tryAcquire });
    expect([await outcomesAfter(0, call(noted)), events]).toEqual([['LockStoreError'], ['released']]);
  });

  it('cannot lose a lock that it has not granted', async () => {
    let attempts = 0;
    const tryAcquire = async (_key, onLost) => (++attempts === 1 ? onLost() : () => {});
    const { call, logs } = await appOn({ tryAcquire });
    expect([await outcomesAfter(50, call(noted)), logs.at('error')]).toEqual([[1], []]);
  });

  it('cannot lose a lock that it has released', async () => {
    const store = new SharedStore();
    const { call, logs } = await appOn(store);
    const [onLost] = await outcomesAfter(
      5,
      call(() => [...store.held.values()][0]),
    );
    onLost();
    expect(logs.at('error')).toEqual([]);
  });

  it('must have tryAcquire, and give a function', async () => {
    await expect(appOn({ acquire() {} })).rejects.toThrow(/"LockStore" must be a provider with a tryAcquire/);
    const { call } = await appOn({ tryAcquire: async () => true });
    await expect(call(noted)).rejects.toThrow(/tryAcquire gave no function/);
  });

  it('needs names for two classes of one name', async () => {
    const jobWith = (options) => {
      class Job {
        @Exclusive(options)
        async run() {}
      }
      return Job;
    };
    const store = { provide: LockStore, useClass: SharedStore };
    await expect(boot([jobWith({}), jobWith({}), store])).rejects.toThrow(
      /Two classes are called Job.*"name"/,
    );
    await boot([jobWith({}), jobWith({ name: 'other' }), store]);
  });
});

describe('calls behind one that is asking the LockStore', () => {
  const three = (call) => times(3, () => call(noted));

  it.each([
    [{ whenBusy: 'skip' }, 1000],
    [{ whenBusy: 'fail' }, 1000],
    [{ whenBusy: 'fail', waitMs: 3000 }, 3000],
    [{ waitMs: 300 }, 1000],
    [{}, 10_000],
  ] as const)('get a 503 under %j when it has been silent for %d ms', async (options, ms) => {
    const { call } = await appOn({ tryAcquire: never }, [Exclusive(options)]);
    const calls = three(call);
    expect(await outcomesAfter(ms - 1, ...calls)).toEqual(times(3, () => 'pending'));
    expect(await outcomesAfter(5, ...calls)).toEqual(times(3, () => 'LockStoreError'));
  });

  it.each([{ whenBusy: 'skip' }, { whenBusy: 'fail' }, { waitMs: 0 }] as const)(
    'get its failure under %j',
    async (options) => {
      const cause = new Error('Connection refused');
      const { call } = await appOn({ tryAcquire: () => sleep(5).then(() => fail(cause)) }, [
        Exclusive(options),
      ]);
      const calls = three(call).map((one) => one.catch((error) => error.cause === cause));
      expect(await outcomesAfter(20, ...calls)).toEqual([true, true, true]);
    },
  );

  it('are told "busy" once it has granted the lock, or said that another app has it', async () => {
    const store = new SharedStore();
    const stack = () => [Exclusive({ whenBusy: 'fail' })];
    const [one, two] = [await appOn(store, stack()), await appOn(store, stack())];
    const refused = times(3, () => 'LockBusyError');
    expect(await outcomesAfter(1, one.call(taking(50)), ...three(one.call))).toEqual(['pending', ...refused]);
    expect(await outcomesAfter(1, ...three(two.call))).toEqual(refused);
    expect(store.asked).toHaveLength(2);
    await pass(100);
  });

  it('take the lock if it fails only for the first', async () => {
    let attempts = 0;
    const tryAcquire = async () => (++attempts === 1 ? fail() : () => {});
    const { call } = await appOn({ tryAcquire }, [Exclusive({ whenBusy: 'skip' })]);
    expect(await outcomesAfter(5, ...three(call))).toEqual(['LockStoreError', 1, undefined]);
  });

  it('get a 503 while it is silent on a release', async () => {
    let attempts = 0;
    const tryAcquire = async () => (++attempts === 1 ? never : never());
    const { call } = await appOn({ tryAcquire }, [Exclusive({ whenBusy: 'skip' })]);
    void call(() => 'done');
    await pass(5);
    expect(await outcomesAfter(1005, ...three(call))).toEqual(times(3, () => 'LockStoreError'));
  });

  it('get a 503 at once if there are too many', async () => {
    const grant = deferred();
    const { call } = await appOn({ tryAcquire: () => grant.promise }, [Exclusive({ whenBusy: 'skip' })]);
    const calls = times(10_001, () => call(noted));
    expect(await outcomesAfter(0, call(noted))).toEqual(['LockStoreError']);
    grant.resolve(() => {});
    await Promise.all(calls);
    expect(events).toEqual(['ran']);
  });
});

describe('a shutdown with a LockStore', () => {
  it('waits until the calls under way have released their locks', async () => {
    const store = new SharedStore();
    const { app, call, logs } = await appOn(store);
    const calls = [call(taking(100)), call(taking(100))];
    const closed = app.close().then(() => store.held.size);
    expect(await outcomesAfter(250, closed, ...calls)).toEqual([0, 'done', 'done']);
    expect(logs.at('warn')).toEqual([]);
  });

  it('waits for three seconds at most, takes no lock from running work, and refuses the waiters', async () => {
    const store = new SharedStore();
    const [one, two] = [await appOn(store), await appOn(store)];
    const calls = [one.call(taking(5000)), one.call(noted), two.call(noted)];
    const outcomes = await outcomesAfter(3100, ...calls, one.app.close(), two.app.close());
    expect(outcomes).toEqual(['pending', 'LockBusyError', 'LockBusyError', undefined, undefined]);
    const heldAtClose = store.held.size;
    await pass(2000);
    expect([heldAtClose, store.held.size, events]).toEqual([1, 0, []]);
    // Nest has one logger for both apps.
    expect(two.logs.matching(/stopped waiting for Subject#run/)).toHaveLength(2);
  });
});

it('a shutdown refuses a long queue in time for its last holder to free the lock', async () => {
  const store = new SharedStore();
  const { app, call } = await appOn(store);
  const calls = times(6, () => follow(call(taking(600))));
  expect(await outcomesAfter(1300, app.close())).toEqual([undefined]);
  expect(calls.map(({ outcome }) => outcome)).toEqual(['done', 'done', ...times(4, () => 'LockBusyError')]);
  expect(store.held.size).toBe(0);
});

it('a refusal names minHoldMs once the holder has ended', async () => {
  const { call } = await methodOf('Promise', [Exclusive({ whenBusy: 'fail', minHoldMs: 1000 })]);
  useFakeTime();
  await outcomesAfter(20, call(taking(1)));
  const refused = follow(call(never));
  await pass(20);
  expect(refused.error.message).toContain('"minHoldMs" of an earlier call');
});
