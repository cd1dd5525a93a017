import { describe, expect, it } from '@jest/globals';
import { ConstantBackoff, handleAll, retry, timeout, TimeoutStrategy, wrap } from 'cockatiel';
import { LockBusyError, outsideTransaction, Retryable, TimeLimited } from 'nestjs-advisor';
import { CircuitBreaker, ResilienceAdviceModule, Resilient } from 'nestjs-advisor/resilience';
import { lastValueFrom } from 'rxjs';
import { fail, rejectionOf, sleep } from '../support/app.js';
import { follow, pass, useFakeTime } from '../support/fake-time.js';
import { KINDS, methodOf, WAITING_KINDS } from '../support/kinds.js';
import { methodInTransactions, sqlError } from '../support/timed-database.js';

const retrying = (options = {}) => Retryable({ when: () => true, ...options });
const policy = () => retry(handleAll, { maxAttempts: 2, backoff: new ConstantBackoff(0) });

/** A synchronous method cannot wait between attempts. */
const shortDelay = (kind) => (kind === 'sync' ? {} : { delayMs: 1 });

const CASES = [
  ...KINDS.map((kind) => ({ kind, name: 'Retryable', advice: () => retrying(shortDelay(kind)) })),
  ...WAITING_KINDS.map((kind) => ({ kind, name: 'Resilient', advice: () => Resilient(policy()) })),
];

/** Runs the steps in turn, and stays synchronous if they are. */
const inTurn = (first, second) => {
  const result = first();
  return result instanceof Promise ? result.then(second) : second();
};

describe.each(CASES)('$name on a $kind method', ({ kind, name, advice }) => {
  async function setUp() {
    const booted = await methodInTransactions(kind, [advice()]);
    booted.db.isSynchronous = kind === 'sync';
    const seen = { runs: 0 };
    const attempt = (body) => rejectionOf(booted.call(() => body(++seen.runs)));
    const inside = async (body) => {
      let error;
      await booted.db.transaction(async () => void (error = await attempt(body)));
      return error;
    };
    const reasons = () =>
      booted.events.filter(({ type }) => type === 'retry-rejected').map(({ reason }) => reason);
    return { ...booted, seen, attempt, inside, reasons };
  }

  it('does not repeat an attempt that has committed, and warns once', async () => {
    const { db, attempt, seen, reasons, logs, events } = await setUp();
    const error = new Error('after the commit');
    const body = () =>
      inTurn(
        () => db.transaction(() => 1),
        () => fail(error),
      );

    expect(await attempt(body)).toBe(error);
    expect(await attempt(body)).toBe(error);

    expect(seen.runs).toBe(2);
    expect(reasons()).toEqual(['committed', 'committed']);
    expect(events[0]).toMatchObject({ attempt: 1, error, className: 'Subject', methodName: 'run' });
    expect(logs.at('warn')).toEqual([
      expect.stringMatching(`${name} did not repeat Subject#run.*idempotent`),
    ]);
  });

  it('does not repeat a commit that got no answer', async () => {
    const { db, attempt, seen, reasons } = await setUp();
    db.commitError = new Error('Connection terminated');
    expect(await attempt(() => db.transaction(() => 1))).toBe(db.commitError);
    expect([seen.runs, reasons()]).toEqual([1, ['unknown']]);
  });

  it('repeats a refused commit and a rollback, and stops at the attempt that commits', async () => {
    const { db, attempt, seen } = await setUp();
    await attempt((run) => {
      db.commitError = run === 1 ? sqlError('40001') : undefined;
      return inTurn(() => db.transaction(() => db.join(() => 1)), fail);
    });
    expect([seen.runs, db.commits]).toEqual([2, 1]);
    await attempt(() => db.transaction(() => db.savepoint(() => fail(sqlError('40P01')))));
    expect(seen.runs).toBe(5);
  });

  it('counts no commit of an outsideTransaction within the attempt', async () => {
    const { db, attempt, seen } = await setUp();
    await attempt(() => inTurn(() => outsideTransaction(() => db.transaction(() => 1)), fail));
    expect(seen.runs).toBe(3);
  });

  it('counts the commits of an attempt that is itself in an outsideTransaction', async () => {
    const { db, attempt, seen } = await setUp();
    await outsideTransaction(() => attempt(() => inTurn(() => db.transaction(() => 1), fail)));
    expect(seen.runs).toBe(1);
  });

  const [duplicate, deadlock, other] = [sqlError('23505'), sqlError('40P01'), new Error('boom')];
  const busy = Object.create(LockBusyError.prototype);
  it.each<any>([
    ['a joined call', (db) => db.join(() => fail(other)), other, 1],
    ["a database's error", () => fail(duplicate), duplicate, 1],
    ['a busy lock', () => fail(busy), busy, 1],
    ['a busy lock in a savepoint', (db) => db.savepoint(() => fail(busy)), busy, 1],
    ['a deadlock in a savepoint', (db) => db.savepoint(() => fail(deadlock)), deadlock, 1],
    [
      'a released savepoint',
      (db) =>
        inTurn(
          () => db.savepoint(() => 1),
          () => fail(other),
        ),
      other,
      1,
    ],
    ['another error', () => fail(other), other, 3],
    [
      'a savepoint that rolled back',
      (db) => db.savepoint(() => db.join(() => fail(duplicate))),
      duplicate,
      3,
    ],
    ['a deadlock in its own transaction', (db) => db.transaction(() => fail(deadlock)), deadlock, 3],
    ['a busy lock in its own transaction', (db) => db.transaction(() => fail(busy)), busy, 3],
  ])("in its caller's transaction, after %s", async (_title, body, error, runs) => {
    const { db, inside, seen, reasons, logs } = await setUp();
    expect(await inside(() => body(db))).toBe(error);
    expect(seen.runs).toBe(runs);
    expect(reasons()).toEqual(runs === 1 ? ['in-transaction'] : []);
    expect(logs.at('warn')).toEqual([]);
  });

  it('gives the error that aborted a transaction that is not followed', async () => {
    const { call } = await methodOf(kind, [advice()], [], { imports: [ResilienceAdviceModule.forRoot()] });
    let runs = 0;
    expect(await rejectionOf(call(() => fail(++runs === 1 ? duplicate : sqlError('25P02'))))).toBe(duplicate);
    expect(runs).toBe(2);
  });

  it('keeps a 25P02 that follows no SQL error', async () => {
    const { call } = await methodOf(kind, [advice()], [], { imports: [ResilienceAdviceModule.forRoot()] });
    let runs = 0;
    const error = await rejectionOf(call(() => fail(++runs < 3 ? other : sqlError('25P02'))));
    expect([runs, error.code]).toEqual([3, '25P02']);
  });
});

describe.each(KINDS)('the options of Retryable on a %s method', (kind) => {
  it('repeats after a commit with idempotent, but not after a joined call', async () => {
    const { db, call, logs } = await methodInTransactions(kind, [retrying({ idempotent: true })]);
    db.isSynchronous = kind === 'sync';
    await rejectionOf(call(() => inTurn(() => db.transaction(() => 1), fail)));
    expect([db.commits, logs.at('warn')]).toEqual([3, []]);

    let runs = 0;
    await rejectionOf(db.transaction(() => call(() => db.join(() => fail(new Error(`${++runs}`))))));
    expect(runs).toBe(1);
  });

  it('gives a failed result that has committed', async () => {
    const { db, call } = await methodInTransactions(kind, [
      Retryable({ whenResult: (result) => result === 'no' }),
    ]);
    db.isSynchronous = kind === 'sync';
    expect(await call(() => db.transaction(() => 'no'))).toBe('no');
    expect(db.commits).toBe(1);
  });
});

describe.each(WAITING_KINDS)('an attempt of a %s method that leaves work behind', (kind) => {
  it.each([
    ['TimeLimited', () => [retrying({ delayMs: 10 }), TimeLimited({ ms: 100 })]],
    ['Resilient', () => [Resilient(wrap(policy(), timeout(100, TimeoutStrategy.Aggressive)))]],
  ])('is repeated if %s has doomed its transaction', async (_name, stack) => {
    const { db, call } = await methodInTransactions(kind, stack());
    useFakeTime();
    let runs = 0;
    const called = follow(
      call(() => db.transaction(() => sleep(++runs === 1 ? 500 : 1).then(() => 'saved'))),
    );
    await pass(1000);
    expect([called.outcome, runs, db.commits]).toEqual(['saved', 2, 1]);
  });

  it('is not repeated while its transaction may commit', async () => {
    const { db, call } = await methodInTransactions(kind, [retrying()]);
    useFakeTime();
    follow(call(() => Promise.all([db.transaction(() => sleep(500)), sleep(5).then(() => fail())])));
    await pass(5000);
    expect(db.commits).toBe(1);
  });

  it('is not repeated if it commits during the wait', async () => {
    const { db, call } = await methodInTransactions(kind, [retrying()]);
    useFakeTime();
    const called = follow(
      call(() => Promise.all([sleep(50).then(() => db.transaction(() => 1)), Promise.reject(new Error())])),
    );
    await pass(5000);
    expect([called.outcome, db.commits]).toEqual(['Error', 1]);
  });

  it('is not repeated while its savepoint is running', async () => {
    const { db, call } = await methodInTransactions(kind, [retrying(), TimeLimited({ ms: 100 })]);
    useFakeTime();
    let runs = 0;
    const called = follow(db.transaction(() => call(() => db.savepoint(() => sleep(500 * ++runs)))));
    await pass(5000);
    expect([called.outcome, runs]).toEqual(['CallTimeoutError', 1]);
  });

  it('counts no transaction of onRetry', async () => {
    const { db, call } = await methodInTransactions(kind, [
      retrying({ delayMs: 0, onRetry: () => db.transaction(() => 1) }),
    ]);
    let runs = 0;
    await rejectionOf(call(() => fail(new Error(`${++runs}`))));
    expect(runs).toBe(3);
  });
});

describe('an Observable', () => {
  it('has attempts of its own for each subscription', async () => {
    const { db, it: subject } = await methodInTransactions('Observable', [retrying({ delayMs: 0 })]);
    let runs = 0;
    const source = subject.run(() => db.transaction(() => (++runs === 2 ? fail() : runs)));
    expect([await lastValueFrom(source), await lastValueFrom(source)]).toEqual([1, 3]);
  });
});

describe.each(WAITING_KINDS)('the circuit of a %s method in an aborted transaction', (kind) => {
  const breaker = () => CircuitBreaker({ failures: 1 });
  const boot = (stack) => methodOf(kind, stack, [], { imports: [ResilienceAdviceModule.forRoot()] });

  it.each([
    ['above', () => [breaker(), Retryable({ delayMs: 0 })]],
    ['below', () => [Retryable({ delayMs: 0 }), breaker()]],
    ['below a policy', () => [Resilient(policy()), breaker()]],
  ])('judges the first error, %s the retry', async (_where, stack) => {
    const { call } = await boot(stack());
    let runs = 0;
    const error = await rejectionOf(call(() => fail(sqlError(++runs === 1 ? '23505' : '25P02'))));
    expect(error.code).toBe('23505');
    expect(await call(() => 'closed')).toBe('closed');
  });

  it('still counts a 25P02 that no retry has caused', async () => {
    const { call } = await boot([breaker()]);
    await rejectionOf(call(() => fail(sqlError('25P02'))));
    expect((await rejectionOf(call(() => 1))).name).toBe('CircuitOpenError');
  });
});
