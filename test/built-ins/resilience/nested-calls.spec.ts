import { describe, expect, it, jest } from '@jest/globals';
import { currentSignal, Retryable, TimeLimited, withoutSignal } from 'nestjs-advisor';
import { CircuitBreaker, ConcurrencyLimit } from 'nestjs-advisor/resilience';
import { events, fail, sleep } from '../../support/app.js';
import { follow, guarded, outcomesAfter, pass, times, useFakeTime } from '../../support/fake-time.js';
import { methodOf, never, WAITING_KINDS } from '../../support/kinds.js';

const after = (ms, work: () => unknown) => () => sleep(ms).then(work);
const slowly = (ms) => after(ms, () => 'ok');

describe.each(WAITING_KINDS)('the trial of a circuit, on %s methods', (kind) => {
  async function halfOpen(...more) {
    const breaker = () => CircuitBreaker({ name: 'api', failures: 1, halfOpenAfterMs: 1000 });
    const calls = await guarded(kind, [breaker()], [breaker()], ...more);
    await outcomesAfter(1000, calls[0](fail));
    return calls;
  }

  it('lets through the calls that it makes, at any depth and several at once', async () => {
    const [order, price] = await halfOpen();
    const deep = () => price(after(5, () => order(slowly(5))));
    const trial = order(after(5, () => Promise.all([deep(), deep()])));
    expect(await outcomesAfter(20, trial, price(slowly(1)))).toEqual([['ok', 'ok'], 'ok']);
  });

  it('opens the circuit again if a call that it makes fails it', async () => {
    const [order, price] = await halfOpen();
    const calls = [order(after(5, () => price(fail))), price(slowly(1))];
    expect(await outcomesAfter(10, ...calls)).toEqual(['Error', 'CircuitOpenError']);
  });

  it('holds others for halfOpenAfterMs if it hangs, and the next call is a trial', async () => {
    const [order, price] = await halfOpen();
    follow(order(never));
    const waiting = follow(price(slowly(0)));
    await pass(999);
    expect(waiting.outcome).toBe('pending');
    await pass(1);
    expect(waiting.outcome).toBe('CircuitOpenError');
    expect(await outcomesAfter(10, price(slowly(1)), order(slowly(1)))).toEqual(['ok', 'ok']);
    expect(jest.getTimerCount()).toBe(0);
  });

  it('does not open a circuit that a later trial has closed', async () => {
    const [order, price] = await halfOpen();
    follow(order(after(5000, fail)));
    await pass(1000);
    await outcomesAfter(5000, price(slowly(1)));
    expect(await outcomesAfter(1, price(slowly(1)))).toEqual(['ok']);
  });

  it('is no pass for a timer that it started, once it has failed', async () => {
    const [order, price] = await halfOpen();
    let late;
    await outcomesAfter(
      50,
      order(() => (setTimeout(() => (late = follow(price(slowly(1)))), 10), fail())),
    );
    expect(late.outcome).toBe('CircuitOpenError');
  });

  it('hands over to a waiting call if its caller gives up', async () => {
    const [order, price, hasty] = await halfOpen([TimeLimited({ ms: 10 })]);
    const heeding = () => new Promise((_, reject) => currentSignal()!.addEventListener('abort', reject));
    const calls = [hasty(() => order(heeding)), price(slowly(1))];
    expect(await outcomesAfter(20, ...calls)).toEqual(['CallTimeoutError', 'ok']);
  });

  it('does not run a waiting call whose caller has given up', async () => {
    const [order, price, hasty] = await halfOpen([TimeLimited({ ms: 10 })]);
    const calls = [order(slowly(50)), hasty(() => price(() => events.push('ran')))];
    expect([await outcomesAfter(60, ...calls), events]).toEqual([['ok', 'CallTimeoutError'], []]);
  });
});

describe.each(WAITING_KINDS)('nested concurrency limits, on %s methods', (kind) => {
  const db = (options = {}) => [ConcurrencyLimit({ name: 'db', ...options })];

  function gauge() {
    const seen = { now: 0, most: 0 };
    const work = async () => {
      seen.most = Math.max(seen.most, ++seen.now);
      await sleep(10);
      seen.now--;
      return 'ok';
    };
    return { seen, work };
  }

  it.each([10, 50])("let %i calls at once use their callers' slots", async (count) => {
    const [outer, inner] = await guarded(kind, db(), db());
    const { seen, work } = gauge();
    const calls = times(count, () => outer(after(1, () => inner(() => outer(work)))));
    expect([await outcomesAfter(100, ...calls), seen.most]).toEqual([times(count, () => 'ok'), 10]);
  });

  it.each([1, 3])('keep a fan-out within a limit of %i, and refuse none of it', async (limit) => {
    const [outer, inner] = await guarded(kind, db({ limit, queue: 0 }), db());
    const { seen, work } = gauge();
    const call = outer(() => Promise.all(times(9, () => inner(work))));
    expect([await outcomesAfter(100, call), seen.most]).toEqual([[times(9, () => 'ok')], limit]);
  });

  it('keep the slot for a nested call that outlives its caller', async () => {
    const [outer, inner] = await guarded(kind, db({ limit: 1 }), db());
    const { seen, work } = gauge();
    const calls = [outer(() => void inner(work)), outer(work)];
    expect([await outcomesAfter(30, ...calls), seen.most]).toEqual([[undefined, 'ok'], 1]);
  });

  it('give no slot to a timer of a call that has ended', async () => {
    const [outer, inner] = await guarded(kind, db({ limit: 1, queue: 0 }), db());
    let late;
    await outcomesAfter(
      1,
      outer(() => setTimeout(() => (late = follow(inner(slowly(1)))), 5)),
    );
    await outcomesAfter(20, outer(slowly(20)));
    expect(late.outcome).toBe('QueueFullError');
  });

  it.each([2, 3])('refuse only the call that closes a circle of %i limits', async (count) => {
    const methods = await guarded(kind, ...times(count, () => [ConcurrencyLimit({ limit: 1 })]));
    const calls = methods.map((call, at) => call(after(at + 1, () => methods[(at + 1) % count](slowly(1)))));
    expect(await outcomesAfter(20, ...calls)).toEqual([...times(count - 1, () => 'ok'), 'QueueFullError']);
  });

  it('refuse nothing in opposite orders while a slot will still come free', async () => {
    const [a, b] = await guarded(kind, [ConcurrencyLimit({ limit: 2 })], [ConcurrencyLimit({ limit: 1 })]);
    const calls = [a(slowly(10)), a(after(1, () => b(slowly(1)))), b(after(2, () => a(slowly(1))))];
    expect(await outcomesAfter(20, ...calls)).toEqual(['ok', 'ok', 'ok']);
  });
});

describe.each(WAITING_KINDS)('a time limit that has run out, on a %s method', (kind) => {
  const limits = () => guarded(kind, [TimeLimited({ ms: 10 })], [TimeLimited({ ms: 100 })]);

  it.each([
    ['returns', slowly(20)],
    ['fails', after(20, fail)],
  ])('frees a timer that the method started, once the method %s', async (_, work) => {
    const [start, tick] = await limits();
    const ticks: any[] = [];
    const call = start(() => (setInterval(() => ticks.push(follow(tick(slowly(20)))), 50), work()));
    expect(await outcomesAfter(130, call)).toEqual(['CallTimeoutError']);
    expect(ticks.map(({ outcome }) => outcome)).toEqual(['ok', 'ok']);
  });

  it('leaves a timer under a limit further out that still runs', async () => {
    const [start, outer] = await limits();
    const signals: unknown[] = [];
    const call = outer(async () => {
      signals.push(currentSignal());
      await start(() => setTimeout(() => signals.push(currentSignal()), 20));
      return never();
    });
    await outcomesAfter(100, call);
    expect(signals).toEqual(times(2, () => expect.objectContaining({ aborted: true })));
  });

  it('does not govern work in withoutSignal, which may have a limit of its own', async () => {
    const [start, background] = await limits();
    let started;
    const call = start(() => {
      started = withoutSignal(() => [follow(background(slowly(50))), follow(background(never))]);
      events.push(typeof withoutSignal(currentSignal), typeof currentSignal());
      return never();
    });
    expect(await outcomesAfter(100, call)).toEqual(['CallTimeoutError']);
    expect(started.map(({ outcome }) => outcome)).toEqual(['ok', 'CallTimeoutError']);
    expect(events).toEqual(['undefined', 'object']);
  });
});

it('a time limit that has run out governs the calls of a method that is still at work', async () => {
  const [start, write] = await guarded('Promise', [TimeLimited({ ms: 10 })], [TimeLimited({ ms: 100 })]);
  await outcomesAfter(50, start(after(20, () => write(() => events.push('written')))));
  expect(events).toEqual([]);
});

describe.each(WAITING_KINDS)('@Retryable on a %s method', (kind) => {
  async function retried(options) {
    const method = await methodOf(kind, [Retryable(options)]);
    useFakeTime();
    return method;
  }

  it.each([
    ['sleeps', 15],
    ['makes an attempt', 5],
  ])('starts no new attempt if the app closes while it %s', async (_, closeAt) => {
    const { app, call } = await retried({ delayMs: 1000 });
    const followed = follow(call(() => (events.push('attempt'), sleep(10).then(() => fail()))));
    await pass(closeAt);
    await app.close();
    await pass(10);
    expect([followed.error?.message, events, jest.getTimerCount()]).toEqual(['boom', ['attempt'], 0]);
  });

  async function waitsWith(options) {
    const { call, ...rest } = await retried({ attempts: 4, ...options });
    const starts: number[] = [];
    await outcomesAfter(
      60_000,
      call(() => (starts.push(Date.now()), fail(Object.assign(new Error(), { waitMs: 7 })))),
    );
    return { ...rest, waits: starts.slice(1).map((start, index) => start - starts[index]) };
  }

  it('waits as a delayMs function says, with no backoff and up to maxDelayMs', async () => {
    const { waits } = await waitsWith({
      delayMs: (error, attempt) => error.waitMs * attempt,
      maxDelayMs: 20,
    });
    expect(waits).toEqual([7, 14, 20]);
  });

  it('refuses an async delayMs function at bootstrap', async () => {
    await expect(retried({ delayMs: async () => 1 })).rejects.toThrow(/"delayMs".*synchronous function/);
  });

  it.each([
    ['throws', () => fail()],
    ['gives NaN', () => NaN],
    ['gives a negative number', () => -1],
    ['gives nothing', () => undefined],
  ])('reports a delayMs function that %s, and waits as by default', async (_, delayMs) => {
    const { waits, logs } = await waitsWith({ delayMs });
    expect(waits).toEqual([100, 200, 400]);
    expect(logs.matching(/delayMs of Retryable on Subject#run/)).toHaveLength(3);
  });
});
