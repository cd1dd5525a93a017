import { describe, expect, it, jest } from '@jest/globals';
import {
  Advisor,
  afterCommit,
  currentTransaction,
  Exclusive,
  LockStore,
  Retryable,
  TimeLimited,
} from 'nestjs-advisor';
import { ConcurrencyLimit, ResilienceAdviceModule } from 'nestjs-advisor/resilience';
import { events, fail, sleep } from '../../support/app.js';
import { follow, outcomesAfter, pass, times, useFakeTime } from '../../support/fake-time.js';
import { methodOf, WAITING_KINDS } from '../../support/kinds.js';

/** A commit takes 10 ms. */
class Database {
  async begin(work) {
    const result = await work();
    await sleep(10);
    events.push('commit');
    return result;
  }
  async join(work) {
    return work();
  }
  async savepoint(work) {
    return work();
  }
}

class Store extends LockStore {
  readonly held = new Map<string, (cause?: unknown) => void>();
  requests = 0;

  async tryAcquire(key: string, onLost: (cause?: unknown) => void) {
    this.requests++;
    await sleep(1);
    if (this.held.has(key)) return undefined;
    this.held.set(key, onLost);
    return () => sleep(1).then(() => this.held.delete(key));
  }

  loseAll() {
    for (const onLost of this.held.values()) onLost();
  }
}

class Retrying {
  @Retryable({ delayMs: 1, when: () => true })
  async run(work): Promise<unknown> {
    return work();
  }
}

async function appOf(kind: string, decorators: any[], store?: Store) {
  jest.useRealTimers();
  const [db, otherDb] = [new Database(), new Database()];
  const transactions = ['db', 'otherDb'].flatMap((provider) => [
    { provider, method: 'begin', nested: 'new' as const },
    { provider, method: 'join', nested: 'join' as const },
    { provider, method: 'savepoint', nested: 'savepoint' as const },
  ]);
  const providers = [
    Retrying,
    { provide: 'db', useValue: db },
    { provide: 'otherDb', useValue: otherDb },
    ...(store ? [{ provide: LockStore, useValue: store }] : []),
  ];
  const imports = [ResilienceAdviceModule.forRoot()];
  const booted = await methodOf(kind, decorators, providers, { options: { transactions }, imports });
  const heard: string[] = [];
  booted.app.get(Advisor).onEvent(({ type }) => heard.push(type));
  const retried = (work) => booted.app.get(Retrying).run(work);
  useFakeTime();
  return { ...booted, db, otherDb, heard, retried };
}

const noting = (event: string) => () => void events.push(event);
const taking = (ms: number, name: string) => async () => {
  events.push(`${name} starts`);
  await sleep(ms);
  events.push(`${name} ends`);
};
const after = (ms: number, work) => sleep(ms).then(work);

const CASES = WAITING_KINDS.flatMap((kind) => [
  { kind, place: 'memory' },
  { kind, place: 'a store' },
]);

describe.each(CASES)('a lock in $place, on a $kind method, inside a transaction', ({ kind, place }) => {
  async function setUp(...decorators: any[]) {
    const store = place === 'memory' ? undefined : new Store();
    const app = await appOf(kind, decorators.length > 0 ? decorators : [Exclusive()], store);
    const expectFree = async () => {
      await pass(5);
      expect(store?.held.size ?? 0).toBe(0);
      expect(
        await outcomesAfter(
          3,
          app.call(() => 'free'),
        ),
      ).toEqual(['free']);
    };
    return { ...app, store, expectFree };
  }

  it('is held until the commit, and is free for the work after it', async () => {
    const { db, call, expectFree } = await setUp();
    void db.begin(async () => {
      afterCommit(() => call(noting('after commit')));
      await call(noting('inside'));
      await sleep(50);
    });
    void after(5, () => call(noting('outsider')));
    await pass(100);
    expect(events).toEqual(['inside', 'commit', 'outsider', 'after commit']);
    await expectFree();
  });

  it('is released by a rollback, but not by that of a savepoint', async () => {
    const { db, call, expectFree } = await setUp();
    const failed = follow(
      db.begin(async () => {
        await db.savepoint(() => call(fail)).catch(noting('savepoint undone'));
        await after(50, noting('failing'));
        fail();
      }),
    );
    void after(5, () => call(noting('outsider')));
    await pass(100);
    expect([failed.outcome, events]).toEqual(['Error', ['savepoint undone', 'failing', 'outsider']]);
    await expectFree();
  });

  it("lets the transaction's calls take turns, ahead of an outsider who waits", async () => {
    const { db, call, store } = await setUp();
    void db.begin(async () => {
      await Promise.all([call(taking(10, 'a')), db.savepoint(() => call(taking(10, 'b')))]);
      await db.join(() => call(taking(10, 'c')));
    });
    void after(5, () => call(noting('outsider')));
    await pass(100);
    const turns = ['a', 'b', 'c'].flatMap((name) => [`${name} starts`, `${name} ends`]);
    expect(events).toEqual([...turns, 'commit', 'outsider']);
    expect(store?.requests ?? 2).toBe(2);
  });

  it('lets calls that wait together go ahead of a later outsider, each with one event', async () => {
    const { db, call, heard } = await setUp();
    void call(() => sleep(20));
    void db.begin(async () => {
      const first = call(noting('a'));
      await Promise.all([first, after(10, () => call(noting('b')))]);
    });
    void after(5, () => call(noting('outsider')));
    await pass(100);
    expect(events).toEqual(['a', 'b', 'commit', 'outsider']);
    expect(heard).toEqual(times(3, () => 'lock-waited'));
  });

  it('does not skip a later call of the transaction that holds it', async () => {
    const { db, call } = await setUp(Exclusive({ whenBusy: 'skip' }));
    const calls = db.begin(async () => [await call(() => 1), await call(() => 2), await call(() => 3)]);
    expect(
      await outcomesAfter(
        50,
        calls,
        after(5, () => call(() => 4)),
      ),
    ).toEqual([[1, 2, 3], undefined]);
  });

  it('is still not reentrant', async () => {
    const { db, call, expectFree } = await setUp();
    const nested = follow(db.begin(() => call(() => call(noting('ran')))));
    await pass(1010);
    expect(nested.error.message).toContain('its own caller holds its lock');
    // A call right after so long a holding would first give way to other processes.
    await pass(100);
    await expectFree();
  });

  it('fails at once in a new transaction inside, which no retry in between repeats', async () => {
    const { db, otherDb, call, heard, retried, expectFree } = await setUp();
    const errors = db.begin(async () => {
      await call(noting('outer'));
      const refusedIn = (one) => retried(() => one.begin(() => call(noting('inner')))).catch(String);
      return [await refusedIn(db), await refusedIn(otherDb)];
    });
    const refusal = expect.stringMatching(/^LockBusyError: Subject#run .* a transaction around its own/);
    expect(await outcomesAfter(15, errors)).toEqual([[refusal, refusal]]);
    expect([events, heard]).toEqual([
      ['outer', 'commit'],
      ['lock-rejected', 'retry-rejected', 'lock-rejected', 'retry-rejected'],
    ]);
    await expectFree();
  });

  it('is released at the end of a new transaction inside that took it', async () => {
    const { db, call } = await setUp();
    void db.begin(async () => {
      await db.begin(() => call(noting('first')));
      await db.begin(() => call(noting('second')));
    });
    await pass(50);
    expect(events).toEqual(['first', 'commit', 'second', 'commit', 'commit']);
  });

  it.each(['join', 'savepoint'])(
    'stays with the outer database, if the method does a %s there',
    async (how) => {
      const { db, otherDb, call, expectFree } = await setUp();
      void db.begin(async () => {
        await otherDb.begin(() => call(() => db[how](noting('first'))));
        await after(20, () => call(noting('second')));
      });
      void after(5, () => call(noting('outsider')));
      await pass(100);
      expect(events).toEqual(['first', 'commit', 'second', 'commit', 'outsider']);
      await expectFree();
    },
  );

  it.each([
    [{}, 1000],
    [{ waitMs: 3000 }, 3000],
  ])('waits with %j for %i ms', async (options, ms) => {
    const { db, call } = await setUp(Exclusive(options));
    void call(() => sleep(4000));
    const waiters = times(2, () => follow(db.begin(() => Promise.all([call(fail), call(fail)]))));
    await pass(ms - 1);
    expect(waiters.map(({ outcome }) => outcome)).toEqual(['pending', 'pending']);
    await pass(2);
    for (const { error } of waiters) expect(error.message).toContain('Retry the whole transaction');
    await pass(4000);
  });

  it('leaves a busy lock to the retry around the transaction', async () => {
    const { db, call, retried } = await setUp();
    void call(() => sleep(1500));
    const attempt = (name, work) => retried(() => (events.push(name), work()));
    const locked = () => db.savepoint(() => call(() => 'done'));
    const outcome = attempt('outer', () => db.begin(() => attempt('inner', locked)));
    expect(await outcomesAfter(1600, outcome)).toEqual(['done']);
    expect(events).toEqual(['outer', 'inner', 'outer', 'inner', 'commit']);
  });

  it('stays with a call that outlives the transaction, and serves one that was waiting', async () => {
    const { db, call, expectFree } = await setUp();
    void db.begin(async () => void [call(taking(50, 'a')), call(taking(10, 'b'))]);
    void after(20, () => call(taking(10, 'outsider')));
    await pass(100);
    expect(events).toEqual([
      ...['a starts', 'commit', 'a ends'],
      ...['outsider starts', 'outsider ends', 'b starts', 'b ends'],
    ]);
    await expectFree();
  });

  it('is not left behind by a call that gets it after the end, or gives up', async () => {
    const { db, call, expectFree } = await setUp();
    void call(() => sleep(50));
    void db.begin(async () => void call(noting('late')));
    await pass(100);
    expect(events).toEqual(['commit', 'late']);
    void call(() => sleep(1100));
    expect(
      await outcomesAfter(
        1200,
        db.begin(() => call(fail)),
      ),
    ).toEqual(['LockBusyError']);
    await expectFree();
  });

  if (kind === 'Promise') {
    it('is held past the end, while work that a time limit gave up on goes on', async () => {
      const { db, call, expectFree } = await setUp(Exclusive(), TimeLimited({ ms: 20 }));
      void db.begin(() => call(taking(80, 'slow')).catch(noting('timed out')));
      void after(5, () => call(noting('outsider')));
      await pass(100);
      expect(events).toEqual(['slow starts', 'timed out', 'commit', 'slow ends', 'outsider']);
      await expectFree();
    });
  }

  it('does not make a boundary wait for work that wants the lock around it', async () => {
    const { db, call, logs, expectFree } = await setUp();
    const outcome = call(async () => {
      await db.begin(() => afterCommit(() => call(noting('after commit'))));
      return 'done';
    });
    expect(await outcomesAfter(30, outcome)).toEqual(['done']);
    expect([events, logs.at('warn')]).toEqual([['commit', 'after commit'], []]);
    await expectFree();
  });

  it("makes a boundary wait for work that wants someone else's lock", async () => {
    const { db, call } = await setUp();
    void call(() => sleep(50));
    void db.begin(() => afterCommit(() => call(noting('after commit')))).then(noting('returned'));
    await pass(100);
    expect(events).toEqual(['commit', 'after commit', 'returned']);
  });
});

describe.each(WAITING_KINDS)('a store under a %s method in a transaction', (kind) => {
  it('keeps another app out until the commit, and is free when the boundary returns', async () => {
    const store = new Store();
    const [one, two] = [await appOf(kind, [Exclusive()], store), await appOf(kind, [Exclusive()], store)];
    void one.db.begin(() => one.call(noting('one')).then(() => sleep(100)));
    void after(5, () => two.db.begin(() => two.call(noting('two'))));
    await pass(300);
    expect(events).toEqual(['one', 'commit', 'two', 'commit']);
    const alone = one.db.begin(() => one.call(() => 0)).then(() => store.held.size);
    expect(await outcomesAfter(20, alone)).toEqual([0]);
  });

  it('rolls the transaction back if it loses the lock after the call has returned', async () => {
    const store = new Store();
    const { db, call } = await appOf(kind, [Exclusive()], store);
    const outcome = db.begin(async () => {
      currentTransaction()!.afterEnd((end) => events.push(end));
      await call(noting('ran'));
      store.loseAll();
      await call(noting('ran again')).catch(({ name }) => events.push(name));
    });
    expect(await outcomesAfter(30, outcome)).toEqual(['LockStoreError']);
    expect([events, store.held.size]).toEqual([['ran', 'LockStoreError', 'rolled-back'], 0]);
  });

  it('lets a commit that has begun stand', async () => {
    const store = new Store();
    const { db, call } = await appOf(kind, [Exclusive()], store);
    void after(5, () => store.loseAll());
    expect(
      await outcomesAfter(
        30,
        db.begin(() => call(() => 'done')),
      ),
    ).toEqual(['done']);
  });
});

describe('work after a commit that wants a slot', () => {
  it('is not waited for if it queues for the slot around the boundary', async () => {
    const { db, call } = await appOf('Promise', [ConcurrencyLimit({ limit: 1 })]);
    void call(async () => {
      void call(taking(100, 'borrower'));
      await db.begin(() => afterCommit(() => call(noting('after commit'))));
      events.push('returned');
    });
    await pass(200);
    expect(events).toEqual(['borrower starts', 'commit', 'returned', 'borrower ends', 'after commit']);
  });

  it('is waited for if it queues for a slot that it has taken itself', async () => {
    const { db, call } = await appOf('Promise', [ConcurrencyLimit({ limit: 1 })]);
    const fanOut = () => call(() => Promise.all([call(() => sleep(20)), call(noting('second'))]));
    void db.begin(() => afterCommit(fanOut)).then(noting('returned'));
    await pass(100);
    expect(events).toEqual(['commit', 'second', 'returned']);
  });
});

it.each(['memory', 'a store'])(
  'a boundary does not wait for work whose later key is held around it, in %s',
  async (place) => {
    const byIds = Exclusive({ keys: ({ args }) => args.slice(1) as number[] });
    const { db, call, logs } = await appOf('Promise', [byIds], place === 'memory' ? undefined : new Store());
    const notify = () => call(noting('notified'), 1, 2);
    const first = call(() => db.begin(() => after(50, () => afterCommit(notify))).then(() => 'done'), 2, 3);
    void after(20, () => call(noting('second'), 1, 2));
    expect(await outcomesAfter(200, first)).toEqual(['done']);
    expect([events, logs.at('warn')]).toEqual([['commit', 'second', 'notified'], []]);
  },
);
