import { describe, expect, it } from '@jest/globals';
import { timeout, TimeoutStrategy } from 'cockatiel';
import {
  Advise,
  afterCommit,
  currentSignal,
  currentTransaction,
  Exclusive,
  Retryable,
  TimeLimited,
  withoutSignal,
} from 'nestjs-advisor';
import { Cacheable, CacheAdviceModule } from 'nestjs-advisor/cache';
import { ConcurrencyLimit, Resilient } from 'nestjs-advisor/resilience';
import { defer, mergeMap, NEVER, Observable, startWith, take } from 'rxjs';
import { adviceWith, sleep } from '../support/app.js';
import { follow, pass, useFakeTime } from '../support/fake-time.js';
import { methodsOf, never, WAITING_KINDS } from '../support/kinds.js';
import { methodInTransactions, sqlError, TimedDatabase } from '../support/timed-database.js';

const limit = (ms = 100) => TimeLimited({ ms });
const TIMEOUT = 'CallTimeoutError';

/** Methods with a signal of their own, which does not abort in these tests. */
class Inner {
  @TimeLimited({ ms: 5000 })
  async limited(work) {
    return work();
  }

  @Exclusive({ maxHoldMs: 5000 })
  async locked(work) {
    return work();
  }
}

describe.each(WAITING_KINDS)('a time limit around a boundary, on a %s method', (kind) => {
  async function setUp(stack = [limit()], providers: any[] = []) {
    const booted = await methodInTransactions(kind, stack, providers);
    useFakeTime();
    const ends: string[] = [];
    const save = (work: () => unknown = () => {}) =>
      booted.db.transaction(async () => {
        currentTransaction()!.afterEnd((end) => ends.push(end));
        await work();
        return 'saved';
      });
    return { ...booted, save, ends };
  }

  describe.each([
    ['TimeLimited', limit, TIMEOUT],
    ['Resilient', () => Resilient(timeout(100, TimeoutStrategy.Aggressive)), 'Error'],
  ])('of %s, that runs out before the commit', (_name, advice, failure) => {
    it('rolls the transaction back', async () => {
      const { call, save, ends } = await setUp([advice()]);
      const called = follow(call(() => save(() => sleep(500))));
      await pass(101);
      expect(called.outcome).toBe(failure);
      await pass(500);
      expect(ends).toEqual(['rolled-back']);
    });

    it('rolls back a transaction that it has only joined, though the caller goes on', async () => {
      const { db, call, save, ends } = await setUp([advice()]);
      follow(save(() => call(() => db.join(() => sleep(500))).catch(() => {})));
      await pass(1000);
      expect([ends, db.commits]).toEqual([['rolled-back'], 0]);
    });

    it.each(['limited', 'locked'])(
      'rolls back what a %s call has joined before it returned',
      async (name) => {
        const { app, db, call, save, ends } = await setUp([advice()], [Inner]);
        const debit = () => app.get(Inner)[name](() => db.join(() => {}));
        const called = follow(save(() => call(() => debit().then(never)).catch(() => {})));
        await pass(101);
        expect([called.error, ends]).toEqual([expect.anything(), ['rolled-back']]);
      },
    );

    it('does not roll back what was joined inside withoutSignal', async () => {
      const { app, db, call, save, ends } = await setUp([advice()], [Inner]);
      const debit = () => app.get(Inner).limited(() => db.join(() => {}));
      follow(save(() => call(() => withoutSignal(debit).then(never)).catch(() => {})));
      await pass(101);
      expect(ends).toEqual(['committed']);
    });

    it.each([
      ['only its savepoint, if that has ended before the commit', 600, 'committed'],
      ['the whole transaction, if its savepoint is still running', 0, 'rolled-back'],
    ])('rolls back %s', async (_title, waitMs, end) => {
      const { db, call, save, ends } = await setUp([advice()]);
      const slow = () => {
        currentTransaction()!.afterEnd((savepointEnd) => ends.push(savepointEnd));
        return sleep(500);
      };
      follow(save(() => call(() => db.savepoint(slow)).catch(() => sleep(waitMs))));
      await pass(2000);
      expect(ends).toEqual([end, 'rolled-back']);
    });
  });

  it.each([
    ['alone', () => [limit()]],
    [
      'with a second limit and other advice',
      () => [limit(), Retryable(), ConcurrencyLimit({ limit: 1 }), limit(50)],
    ],
  ])('waits for a commit that has begun, %s', async (_title, stack) => {
    const { db, call, save, ends, events } = await setUp(stack());
    db.commitMs = 5000;
    const called = follow(call(() => save()));
    await pass(5001);
    expect([called.outcome, ends, events]).toEqual(['saved', ['committed'], []]);
  });

  it("ends a commit as 'unknown' five seconds after the limit, and is not retried", async () => {
    const { db, call, save, ends } = await setUp([Retryable(), limit()]);
    db.commitMs = 6000;
    const called = follow(call(() => save()));
    await pass(5099);
    expect(called.outcome).toBe('pending');
    await pass(2);
    expect([called.outcome, ends]).toEqual([TIMEOUT, ['unknown']]);
    await pass(20_000);
    expect([db.commits, ends]).toEqual([1, ['unknown']]);
  });

  it('gives the refusal of a slow commit', async () => {
    const { db, call, save, ends } = await setUp();
    Object.assign(db, { commitMs: 500, commitError: sqlError('23505') });
    const called = follow(call(() => save()));
    await pass(501);
    expect([called.error, ends]).toEqual([db.commitError, ['rolled-back']]);
  });

  it('stops waiting for the work after the commit, which goes on', async () => {
    const { call, save } = await setUp();
    let isSent = false;
    const called = follow(call(() => save(() => afterCommit(() => sleep(3000).then(() => (isSent = true))))));
    await pass(101);
    expect([called.outcome, isSent]).toEqual(['saved', false]);
    await pass(3000);
    expect(isSent).toBe(true);
  });

  it.each([0, 4000])('waits for the advice in between, after a commit of %d ms', async (commitMs) => {
    const Slow = adviceWith({ after: () => sleep(5000) });
    const { db, call, save } = await setUp([limit(), Advise(Slow)], [Slow]);
    db.commitMs = commitMs;
    const called = follow(call(() => save()));
    await pass(commitMs + 5001);
    expect(called.outcome).toBe('saved');
  });

  it('does not wait for that advice for ever, nor at all without a commit', async () => {
    const Stuck = adviceWith({ after: never });
    const { call, save } = await setUp([limit(), Advise(Stuck)], [Stuck]);
    const [committed, plain] = [follow(call(() => save())), follow(call(() => 1))];
    await pass(101);
    expect([committed.outcome, plain.outcome]).toEqual(['pending', TIMEOUT]);
    await pass(10_000);
    expect(committed.outcome).toBe(TIMEOUT);
  });

  it.each([0, 500])('times out a method that goes on after a commit of %d ms', async (commitMs) => {
    const { db, call, save } = await setUp();
    db.commitMs = commitMs;
    let signal;
    const called = follow(call(() => ((signal = currentSignal()), save().then(never))));
    await pass(Math.max(100, commitMs) + 2);
    expect([called.outcome, signal.aborted, db.commits]).toEqual([TIMEOUT, true, 1]);
  });

  it.each([
    ['after', (save) => save().then(() => save())],
    ['beside', (save) => Promise.all([save(), save(() => sleep(200))])],
  ])('lets no second transaction commit %s the slow one', async (_title, body) => {
    const { db, call, save } = await setUp();
    db.commitMs = 500;
    const called = follow(call(() => body(save)));
    await pass(5000);
    expect([called.outcome, db.commits]).toEqual([TIMEOUT, 1]);
  });

  it('keeps the time of a limit further out, and lets the inner call succeed', async () => {
    class Caller {
      @TimeLimited({ ms: 50 })
      async run(work) {
        return work();
      }
    }
    const { app, db, call, save } = await setUp([limit()], [Caller]);
    db.commitMs = 500;
    let inner;
    const outer = follow(app.get(Caller).run(() => (inner = call(() => save()))));
    await pass(51);
    expect(outer.outcome).toBe(TIMEOUT);
    await pass(500);
    expect(await inner).toBe('saved');
  });
});

describe('a transaction that an Observable begins after it was unsubscribed', () => {
  async function setUp(stack, providers: any[] = []) {
    const booted = await methodInTransactions('Observable', stack, [Inner, ...providers]);
    useFakeTime();
    return { ...booted, inner: booted.app.get(Inner), save: () => booted.db.transaction(() => {}) };
  }

  describe.each([
    ['TimeLimited', () => [limit()]],
    ['TimeLimited above a lock', () => [limit(), Exclusive({ maxHoldMs: 5000 })]],
    ['Resilient', () => [Resilient(timeout(100, TimeoutStrategy.Aggressive))]],
    ['maxHoldMs', () => [Exclusive({ maxHoldMs: 100 })]],
  ])('by %s', (_name, stack) => {
    it.each(['plain', 'limited', 'locked'])(
      'rolls back in a %s method, and the retry commits',
      async (name) => {
        const { db, call, inner, save } = await setUp([
          Retryable({ delayMs: 1, when: () => true }),
          ...stack(),
        ]);
        let runs = 0;
        const debit = () => (name === 'plain' ? save() : inner[name](save));
        const called = follow(
          call(() =>
            sleep(runs++ ? 0 : 100_000)
              .then(debit)
              .then(() => 'saved'),
          ),
        );
        await pass(100_100);
        expect([called.outcome, runs, db.commits]).toEqual(['saved', 2, 1]);
      },
    );

    it("commits in the job's next run", async () => {
      const { db, call, save } = await setUp(stack());
      follow(call(() => sleep(200).then(() => call(save))));
      await pass(300);
      expect(db.commits).toBe(1);
    });
  });

  it('commits inside withoutSignal', async () => {
    const { db, call, save } = await setUp([limit()]);
    follow(call(() => sleep(200).then(() => withoutSignal(save))));
    await pass(300);
    expect(db.commits).toBe(1);
  });

  it('is refused for a minute at most, in a loop that the run has started', async () => {
    const { db, call, save } = await setUp([limit()]);
    follow(call(() => (setInterval(() => follow(save()), 25_000), never())));
    await pass(75_001);
    expect(db.commits).toBe(0);
    await pass(25_000);
    expect(db.commits).toBe(1);
  });

  it("commits in a cached method's run, which other callers share", async () => {
    const db = new TimedDatabase();
    const {
      calls: [limited, cached],
    } = await methodsOf(
      [
        ['Observable', [limit()]],
        ['Promise', [Cacheable({ key: () => 1 })]],
      ],
      {
        imports: [
          CacheAdviceModule.forRoot(),
          { module: class Db {}, providers: [{ provide: 'db', useValue: db }] },
        ],
        options: { transactions: [{ provider: 'db', method: 'transaction', nested: 'new' }] },
      },
    );
    useFakeTime();
    const read = () => cached(() => db.transaction(() => sleep(100).then(() => 'row')));
    follow(limited(() => sleep(200).then(read)));
    const other = follow(sleep(250).then(read));
    await pass(400);
    expect([other.outcome, db.commits]).toEqual(['row', 1]);
  });

  it('commits if the subscriber has only left', async () => {
    class Feed {
      @Resilient(timeout(100, TimeoutStrategy.Aggressive))
      @TimeLimited({ ms: 100 })
      prices(): Observable<number> {
        return defer(() => sleep(1)).pipe(mergeMap(() => NEVER.pipe(startWith(1))));
      }
    }
    const { app, db, save } = await setUp([limit()], [Feed]);
    app
      .get(Feed)
      .prices()
      .pipe(
        take(1),
        mergeMap(() => sleep(200).then(save)),
      )
      .subscribe();
    await pass(300);
    expect(db.commits).toBe(1);
  });
});
