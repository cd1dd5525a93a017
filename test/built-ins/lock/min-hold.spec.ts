import { describe, expect, it, jest } from '@jest/globals';
import { Exclusive, LockStore } from 'nestjs-advisor';
import { AsyncLocalStorage } from 'node:async_hooks';
import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import { fail, sleep } from '../../support/app.js';
import { follow, outcomesAfter, pass, useFakeTime } from '../../support/fake-time.js';
import { BAD_DURATIONS, methodOf, WAITING_KINDS } from '../../support/kinds.js';

class Store extends LockStore {
  readonly held = new Set<string>();

  async tryAcquire(key: string) {
    return this.held.has(key) ? undefined : this.held.add(key) && (async () => this.held.delete(key));
  }
}

async function appOf(options: object, store?: Store, kind = 'Promise') {
  jest.useRealTimers();
  const db = { begin: async (work) => work() };
  const providers = [
    { provide: 'db', useValue: db },
    ...(store ? [{ provide: LockStore, useValue: store }] : []),
  ];
  const transactions = [{ provider: 'db', method: 'begin', nested: 'new' as const }];
  const booted = await methodOf(kind, [Exclusive(options)], providers, { options: { transactions } });
  useFakeTime();
  return { ...booted, db };
}

const ran = () => 'ran';
const taking = (ms: number) => () => sleep(ms).then(ran);
const SKIPPING = { whenBusy: 'skip', minHoldMs: 300 };

describe.each(['memory', 'a store'])('minHoldMs in %s', (place) => {
  const storeOf = () => (place === 'memory' ? undefined : new Store());

  /** Expects the lock to be taken for `ms` more, and no longer. */
  async function expectTakenFor(ms: number, call: () => Promise<unknown>) {
    await pass(ms - 1);
    expect(await outcomesAfter(0, call())).toEqual([undefined]);
    await pass(1);
    expect(await outcomesAfter(0, call())).toEqual(['ran']);
  }

  describe.each(WAITING_KINDS)('on a method that gives a %s', (kind) => {
    it.each([
      ['success', ran, 'ran'],
      ['failure', () => fail(new RangeError()), 'RangeError'],
    ])('keeps the lock after a %s, but not the caller', async (_how, end, outcome) => {
      const { call } = await appOf(SKIPPING, storeOf(), kind);
      const first = call(() => sleep(100).then(end));
      expect(await outcomesAfter(100, first)).toEqual([outcome]);
      await expectTakenFor(200, () => call(ran));
    });

    it('adds nothing to a method that takes longer', async () => {
      const { call } = await appOf(SKIPPING, storeOf(), kind);
      void call(taking(400));
      await expectTakenFor(400, () => call(ran));
    });
  });

  it('counts from the start of the method, and not of its wait', async () => {
    const { call } = await appOf({ minHoldMs: 200 }, storeOf());
    const start = Date.now();
    const startedAt = () => call(() => Date.now() - start);
    expect(await outcomesAfter(400, startedAt(), startedAt(), startedAt())).toEqual([0, 200, 400]);
  });

  it('keeps each of the keys, and none that a refused call had taken', async () => {
    const { call } = await appOf({ ...SKIPPING, keys: ({ args }) => args[1] }, storeOf());
    const tryKeys = async (...keys: string[]) => (await outcomesAfter(0, call(ran, keys)))[0];
    expect(await tryKeys('b', 'c')).toBe('ran');
    expect([await tryKeys('a', 'b'), await tryKeys('c'), await tryKeys('a')]).toEqual([
      undefined,
      undefined,
      'ran',
    ]);
    await expectTakenFor(300, () => call(ran, ['a', 'b', 'c']));
  });

  it.each([
    ['commit', ran, 'ran'],
    ['rollback', () => fail(new RangeError()), 'RangeError'],
  ])('keeps the lock after a %s, which does not wait for it', async (_end, end, outcome) => {
    const { call, db } = await appOf(SKIPPING, storeOf());
    const transaction = db.begin(() => call(taking(100)).then(end));
    expect(await outcomesAfter(100, transaction)).toEqual([outcome]);
    await expectTakenFor(200, () => call(ran));
  });

  it('holds against later calls of the same transaction, and counts from the last that ran', async () => {
    const { call, db } = await appOf(SKIPPING, storeOf());
    const transaction = db.begin(async () => [
      await call(ran),
      await call(ran),
      await sleep(301).then(() => call(ran)),
    ]);
    expect(await outcomesAfter(301, transaction)).toEqual([['ran', undefined, 'ran']]);
    await pass(299);
    expect(await outcomesAfter(0, call(ran))).toEqual([undefined]);
    await pass(100);
    expect(await outcomesAfter(0, call(ran))).toEqual(['ran']);
  });

  it('does not count as holding the lock for too long', async () => {
    const { call, logs } = await appOf({ ...SKIPPING, maxHoldMs: 300 }, storeOf());
    expect(await outcomesAfter(1000, call(ran))).toEqual(['ran']);
    expect(logs.at('error')).toEqual([]);
  });

  it.each(['alone', 'in a transaction'])(
    "keeps alive neither the process, nor a call's arguments or context (%s)",
    async (where) => {
      const options = { minHoldMs: 3_600_000, keys: () => [1, 2] };
      const { call, db } = await appOf(options, storeOf());
      jest.useRealTimers();
      const setTimer = jest.spyOn(globalThis, 'setTimeout');
      const context = new AsyncLocalStorage();
      const callWith = (request: object) => {
        const work = () => call(ran, request);
        const called = context.run(request, () => (where === 'alone' ? work() : db.begin(work)));
        return called.then(() => new WeakRef(request));
      };
      const request = await callWith({});
      const hasRef = setTimer.mock.results
        .filter((_result, index) => setTimer.mock.calls[index][1]! > 3_000_000)
        .map(({ value }: any) => value.hasRef());
      setTimer.mockRestore();
      expect(new Set(hasRef)).toEqual(new Set([false]));

      setFlagsFromString('--expose-gc');
      for (let round = 0; round < 3; round++)
        await sleep(1).then(runInNewContext('gc').bind(null, undefined));
      expect(request.deref()).toBeUndefined();
      context.disable();
    },
  );
});

describe('minHoldMs', () => {
  it('keeps another app on the store out', async () => {
    const store = new Store();
    const [one, two] = [await appOf(SKIPPING, store), await appOf({}, store)];
    expect(await outcomesAfter(0, one.call(ran))).toEqual(['ran']);
    const waiting = follow(two.call(ran));
    await pass(299);
    expect(waiting.outcome).toBe('pending');
    await pass(51);
    expect(waiting.outcome).toBe('ran');
  });

  it('ends at a shutdown if the store cannot keep the lock, also for a call that is still running', async () => {
    const store = new Store();
    const { app, call, logs } = await appOf({ minHoldMs: 60_000, key: ({ args }) => args[1] }, store);
    expect(await outcomesAfter(0, call(ran, 1), call(taking(100), 2))).toEqual(['ran', 'pending']);
    const closed = app.close().then(() => store.held.size);
    expect([await outcomesAfter(110, closed), logs.at('warn')]).toEqual([[0], []]);
  });

  it('must be a duration, and no more than maxHoldMs', async () => {
    for (const minHoldMs of BAD_DURATIONS) await expect(appOf({ minHoldMs })).rejects.toThrow(/"minHoldMs"/);
    await expect(appOf({ minHoldMs: 2, maxHoldMs: 1 })).rejects.toThrow(
      /Subject#run[^]*"minHoldMs" is 2, but "maxHoldMs"/,
    );
  });
});
