import { afterEach, describe, expect, it, jest } from '@jest/globals';
import { Injectable, Scope } from '@nestjs/common';
import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import {
  Advisor,
  afterCommit,
  Auditable,
  AuditSink,
  currentTransaction,
  outsideTransaction,
  Retryable,
  TimeLimited,
  withoutSignal,
} from 'nestjs-advisor';
import { defer, from, lastValueFrom } from 'rxjs';
import { bootWith, deferred, events, fail, rejectionOf, sleep, until } from '../../support/app.js';

class Database {
  async join(work: () => unknown) {
    return work();
  }
  async savepoint(work: () => unknown) {
    return work();
  }
  async begin(work: () => unknown) {
    await Promise.resolve();
    return work();
  }
}

const transactions = [
  { provider: Database, method: 'join', nested: 'join' },
  { provider: Database, method: 'savepoint', nested: 'savepoint' },
  { provider: Database, method: 'begin', nested: 'new' },
] as const;

const nothing = () => {};

class Shop {
  @Auditable()
  async pay(work: () => unknown = nothing) {
    return work();
  }
  @Auditable({ atomic: true })
  async atomic(work: () => unknown = nothing) {
    return work();
  }
  @Auditable()
  @Retryable({ attempts: 2, delayMs: 0, when: () => true })
  async retried(work: () => unknown) {
    return work();
  }
  @Auditable()
  @Retryable({ attempts: 2, delayMs: 1, onRetry: (_error, _attempt, { args }) => (args[0] as any)() })
  async notifying(_onRetry: () => unknown) {
    fail();
  }
  @Auditable()
  @TimeLimited({ ms: 1000 })
  async limited(work: () => unknown) {
    return work();
  }
  @Auditable()
  lazy<Result>(make: () => Result) {
    return make();
  }
}

async function open(write: (record) => unknown = nothing, options = {}) {
  const records: any[] = [];
  const sink = { write: (record) => (records.push(record), write(record)) };
  const booted = await bootWith(Shop, [Database, { provide: AuditSink, useValue: sink }], {
    options: { transactions: [...transactions], ...options },
  });
  const ends = () => records.map(({ outcome, transaction }) => `${outcome} ${transaction ?? '-'}`);
  return { ...booted, shop: booted.it, db: booted.app.get(Database), records, ends };
}

const caught = (promise) => promise.catch(nothing);
const thenFail = (work) => async () => fail(await work());

afterEach(() => void jest.useRealTimers());

describe('the transaction of a record', () => {
  it.each<[string, (shop: Shop, db: Database) => Promise<unknown>, string[]]>([
    ['none', (shop) => shop.pay(), ['success -']],
    ["the caller's, committed", (shop, db) => db.begin(() => shop.pay()), ['success committed']],
    [
      "the caller's, rolled back",
      (shop, db) => db.begin(thenFail(() => shop.pay())),
      ['success rolled-back'],
    ],
    [
      'a failure that the caller catches',
      (shop, db) => db.begin(() => caught(shop.pay(fail))),
      ['failure committed'],
    ],
    [
      "the caller's savepoint, rolled back",
      (shop, db) => db.begin(() => caught(db.savepoint(thenFail(() => shop.pay())))),
      ['success rolled-back'],
    ],
    ['its own, committed', (shop, db) => shop.pay(() => db.begin(nothing)), ['success committed']],
    ['its own, rolled back', (shop, db) => shop.pay(() => db.begin(fail)), ['failure rolled-back']],
    [
      'its own, before a failure',
      (shop, db) => shop.pay(thenFail(() => db.begin(nothing))),
      ['failure committed'],
    ],
    [
      'its own, and not one inside that',
      (shop, db) => shop.pay(() => db.begin(thenFail(() => db.begin(nothing)))),
      ['failure rolled-back'],
    ],
    [
      'that of the nearest audited call only',
      (shop, db) => shop.pay(() => shop.pay(() => db.begin(nothing))),
      ['success committed', 'success -'],
    ],
    [
      "its own savepoint, rolled back in a caller's that commits",
      (shop, db) => db.begin(() => caught(shop.pay(() => db.savepoint(fail)))),
      ['failure rolled-back'],
    ],
    [
      "its own savepoint, in a caller's that rolls back",
      (shop, db) => db.begin(thenFail(() => shop.pay(() => db.savepoint(nothing)))),
      ['success rolled-back'],
    ],
    [
      "its own new one, in a caller's that rolls back",
      (shop, db) => db.begin(thenFail(() => shop.pay(() => db.begin(nothing)))),
      ['success committed'],
    ],
    [
      "the caller's, if it goes on after its savepoint has rolled back",
      (shop, db) => db.begin(() => shop.pay(() => caught(db.savepoint(fail)))),
      ['success committed'],
    ],
    [
      'the one that it joins, and not a new one on the side',
      (shop, db) => db.begin(thenFail(() => shop.pay(() => db.join(() => db.begin(nothing))))),
      ['success rolled-back'],
    ],
    [
      "the caller's, if a new one on the side is in outsideTransaction",
      (shop, db) => db.begin(thenFail(() => shop.pay(() => outsideTransaction(() => db.begin(nothing))))),
      ['success rolled-back'],
    ],
    [
      'its own, and not that of background work',
      (shop, db) =>
        shop.pay(() => (void withoutSignal(() => db.begin(nothing)), sleep(5).then(() => db.begin(fail)))),
      ['failure rolled-back'],
    ],
    [
      "the caller's, and not that of background work",
      (shop, db) =>
        db.begin(thenFail(() => shop.pay(() => (void withoutSignal(() => db.begin(nothing)), sleep(5))))),
      ['success rolled-back'],
    ],
    [
      'one in withoutSignal, if there is no other',
      (shop, db) => shop.pay(thenFail(() => withoutSignal(() => db.begin(nothing)))),
      ['failure committed'],
    ],
    [
      'its own, if the whole call is background work',
      (shop, db) => db.begin(thenFail(() => withoutSignal(() => shop.pay(() => db.begin(nothing))))),
      ['success committed'],
    ],
  ])('is %s', async (_, scenario, expected) => {
    const { shop, db, ends, errors } = await open();
    await caught(scenario(shop, db));
    expect(ends()).toEqual(expected);
    expect(errors).toEqual([]);
  });

  it('is the last one, after a retry', async () => {
    const { shop, db, ends } = await open();
    let attempts = 0;
    await shop.retried(() => db.begin(() => ++attempts === 1 && fail()));
    expect([attempts, ...ends()]).toEqual([2, 'success committed']);
  });

  it('is one in an awaited withoutSignal, whose commit stops a retry', async () => {
    const { shop, db, ends } = await open();
    let attempts = 0;
    await caught(shop.retried(thenFail(() => withoutSignal(() => db.begin(() => ++attempts)))));
    expect([attempts, ...ends()]).toEqual([1, 'failure committed']);
  });

  it('is that of each subscription', async () => {
    const { shop, db, ends } = await open();
    let runs = 0;
    const own = shop.lazy(() => defer(() => db.begin(() => ++runs === 1 && fail())));
    await caught(lastValueFrom(own));
    await lastValueFrom(own);
    await lastValueFrom(shop.lazy(() => from(db.begin(nothing))));
    const plain = shop.lazy(() => from([1]));
    await caught(db.begin(thenFail(() => lastValueFrom(plain))));
    await lastValueFrom(plain);
    expect(ends()).toEqual([
      'failure rolled-back',
      'success committed',
      'success committed',
      'success rolled-back',
      'success -',
    ]);
  });

  it('is known to a call that outlives it', async () => {
    const { shop, db, ends } = await open();
    const slow = deferred();
    let paid;
    await caught(db.begin(() => fail(void (paid = shop.pay(() => slow.promise)))));
    slow.resolve();
    await paid;
    expect(ends()).toEqual(['success rolled-back']);
  });
});

describe('a transaction of code that only observes the call', () => {
  it.each(['onEvent', 'a diagnostics channel', 'onRetry', 'onCallbackError'])(
    'neither stops a retry nor shows in the record: %s',
    async (observer) => {
      let commits = 0;
      const commitIn = (name) => () => (name === observer ? db.begin(() => commits++) : undefined);
      const { shop, db, app, records } = await open(
        ({ methodName }) => methodName === 'notifying' && fail(),
        {
          onCallbackError: commitIn('onCallbackError'),
        },
      );
      app.get(Advisor).onEvent(commitIn('onEvent'));
      const subscriber = commitIn('a diagnostics channel');
      subscribe('nestjs-advisor:retry', subscriber);
      let attempts = 0;
      const attempt = async () => {
        attempts++;
        await caught(shop.notifying(commitIn('onRetry')));
        await db.begin(fail);
      };
      await caught(shop.retried(attempt));
      unsubscribe('nestjs-advisor:retry', subscriber);

      expect(commits).toBeGreaterThan(0);
      expect(attempts).toBe(2);
      expect(records.map(({ transaction }) => transaction)).toEqual([undefined, undefined, 'rolled-back']);
    },
  );
});

describe('the write', () => {
  it('waits for every enclosing transaction, and keeps its place among the work after it', async () => {
    const { shop, db } = await open(() => events.push(`record in ${currentTransaction() ? 'one' : 'none'}`));
    await db.begin(async () => {
      afterCommit(() => events.push('first'));
      await db.begin(() => shop.pay());
      afterCommit(() => events.push('last'));
      events.push('body');
    });
    expect(events).toEqual(['body', 'first', 'record in none', 'last']);
  });

  it('waits for the transaction of a call that has timed out, and the caller does not', async () => {
    const { shop, db, ends } = await open();
    jest.useFakeTimers({ doNotFake: ['nextTick', 'setImmediate'] });
    const slow = deferred();
    const failure = rejectionOf(shop.limited(() => db.begin(() => slow.promise)));
    await jest.advanceTimersByTimeAsync(1000);
    await failure;
    expect(ends()).toEqual([]);
    slow.resolve();
    await jest.advanceTimersByTimeAsync(0);
    expect(ends()).toEqual(['failure rolled-back']);
  });

  it.each([
    ['throws', () => fail()],
    ['rejects', async () => fail()],
  ])('fails no call after a transaction if it %s', async (_, write) => {
    const { shop, db, errors, logs } = await open(write);
    expect(await db.begin(() => shop.pay(() => 1))).toBe(1);
    expect(await shop.pay(() => db.begin(() => 2))).toBe(2);
    expect(await shop.pay(() => shop.pay(() => db.begin(() => 3)))).toBe(3);
    expect(errors.map(({ cause }) => cause.message)).toEqual(['boom', 'boom', 'boom', 'boom']);
    expect(logs.matching(/^Audit record not written.*"transaction":"committed"/)).toHaveLength(3);
    expect((await rejectionOf(shop.pay())).name).toBe('CallbackError');
  });

  it("does not make the sink's or the actor's transaction the method's", async () => {
    const { shop, db, ends } = await open(() => db.begin(nothing), {
      auditable: { actor: () => db.begin(() => 'ann') },
    });
    let attempts = 0;
    await shop.retried(() => shop.pay(() => ++attempts === 1 && fail()));
    expect(ends()).toEqual(['failure -', 'success -', 'success -']);
  });

  it('reaches a request-scoped sink', async () => {
    @Injectable({ scope: Scope.REQUEST })
    class Sink {
      write({ transaction }) {
        events.push(transaction);
      }
    }
    @Injectable({ scope: Scope.REQUEST })
    class Till {
      @Auditable()
      async pay() {}
    }
    const { app, it: db } = await bootWith(Database, [Till, { provide: AuditSink, useClass: Sink }], {
      options: { transactions: [...transactions] },
    });
    const till = await app.resolve(Till);
    await db.begin(() => till.pay());
    expect(events).toEqual(['committed']);
  });

  it.each([
    ['is waited for', 1000, ['success committed'], 0],
    ['is reported', 6000, [], 1],
  ])('%s by a shutdown while its transaction is open', async (_, endsAfterMs, written, lost) => {
    const { shop, db, app, ends, logs } = await open();
    const slow = deferred();
    const ended = db.begin(() => shop.pay().then(() => (events.push('paid'), slow.promise)));
    await until(() => events.length);
    jest.useFakeTimers({ doNotFake: ['nextTick', 'setImmediate'] });
    setTimeout(slow.resolve, endsAfterMs);
    const atClose = app.close().then(ends);
    await jest.advanceTimersByTimeAsync(7000);
    await ended;
    expect(await atClose).toEqual(written);
    expect(logs.matching(/its transaction had not ended at shutdown.*"outcome":"success"/)).toHaveLength(
      lost,
    );
  });
});

describe('atomic', () => {
  it('writes a success inside the transaction, and a failure after it', async () => {
    const { shop, db, ends } = await open(() => events.push(currentTransaction() ? 'inside' : 'outside'));
    await db.begin(() => shop.atomic());
    await caught(db.begin(() => shop.atomic(fail)));
    expect(events).toEqual(['inside', 'outside']);
    expect(ends()).toEqual(['success -', 'failure rolled-back']);
  });

  it('fails the call if the write fails', async () => {
    const { shop, db } = await open(async () => fail());
    expect((await rejectionOf(db.begin(() => shop.atomic()))).name).toBe('CallbackError');
  });

  it.each([
    ['Put it below', {}, 'committed'],
    ['Set transactions: true', { transactions: false }, '-'],
  ])('warns once with no transaction in force: %s', async (fix, options, end) => {
    const { shop, db, logs, ends } = await open(nothing, options);
    await shop.atomic();
    await shop.atomic(() => db.begin(nothing));
    expect(logs.matching(/Shop#atomic is atomic/)).toEqual([expect.stringContaining(fix)]);
    expect(ends()).toEqual(['success -', `success ${end}`]);
  });
});
