import { describe, expect, it } from '@jest/globals';
import { NotFoundException } from '@nestjs/common';
import { currentSignal, Retryable, TimeLimited } from 'nestjs-advisor';
import { CircuitBreaker, ConcurrencyLimit } from 'nestjs-advisor/resilience';
import { fail, sleep } from '../../support/app.js';
import { follow, guarded, outcomesAfter, pass, times } from '../../support/fake-time.js';
import { never, WAITING_KINDS } from '../../support/kinds.js';

const slowly = (ms) => () => sleep(ms).then(() => 'ok');
const heeding = (ms) => () =>
  new Promise((resolve, reject) => {
    setTimeout(resolve, ms, 'ok');
    currentSignal()?.addEventListener('abort', () => reject(new Error('canceled')));
  });
const errorWith = (fields) => Object.assign(new Error('answered'), fields);
const stateOf = async (call) =>
  (
    await outcomesAfter(
      0,
      call(() => 'ok'),
    )
  )[0] === 'ok'
    ? 'closed'
    : 'open';

describe.each(WAITING_KINDS)('a circuit on a %s method', (kind) => {
  const recommended = (ms) => [
    CircuitBreaker({ failures: 3 }),
    Retryable(),
    TimeLimited({ ms }),
    ConcurrencyLimit({ limit: 4, queue: 20 }),
  ];

  it.each([
    [60, 2000, 'QueueFullError'],
    [500, 2000, 'QueueFullError'],
    [500, 150, 'CallTimeoutError'],
  ])('stays closed under %i calls at once with a limit of %i ms', async (count, ms, refusal) => {
    const [call] = await guarded(kind, recommended(ms));
    const outcomes = await outcomesAfter(5000, ...times(count, () => call(heeding(100))));
    expect(outcomes).toEqual(expect.arrayContaining(['ok', refusal]));
    expect(outcomes).not.toContain('CircuitOpenError');
    expect(await stateOf(call)).toBe('closed');
  });

  it.each([
    ['heeds its signal', heeding(60_000)],
    ['ignores its signal', never],
  ])('opens under load when the service hangs and the method %s', async (_, work) => {
    const [call] = await guarded(kind, recommended(200));
    await outcomesAfter(5000, ...times(60, () => call(work)));
    expect(await outcomesAfter(0, call(work))).toEqual(['CircuitOpenError']);
  });

  /** Starts a call every 10 ms for two seconds, and gives the outcomes by then. */
  async function underSteadyLoad(makeCall) {
    const calls: any[] = [];
    for (let index = 0; index < 200; index++) {
      calls.push(follow(makeCall(index)));
      await pass(10);
    }
    return calls.map(({ outcome }) => outcome);
  }

  it.each([
    ['heeds its signal', heeding(60_000)],
    ['ignores its signal', never],
  ])('opens under a steady load when the service begins to hang and the method %s', async (_, hang) => {
    const [call] = await guarded(kind, recommended(200));
    const outcomes = await underSteadyLoad((index) => call(index < 20 ? heeding(30) : hang));
    expect([outcomes[0], outcomes.at(-1)]).toEqual(['ok', 'CircuitOpenError']);
  });

  it.each([
    ['heeds its signal', heeding(100)],
    ['ignores its signal', slowly(100)],
  ])('stays closed under a steady overload with some hasty callers, if the method %s', async (_, work) => {
    const [call, hasty] = await guarded(kind, recommended(150), [TimeLimited({ ms: 20 })]);
    const outcomes = await underSteadyLoad((index) => (index % 3 ? call(work) : hasty(() => call(work))));
    expect(outcomes).toContain('CallTimeoutError');
    expect(outcomes).not.toContain('CircuitOpenError');
  });

  it('stays closed when one call of a burst hangs', async () => {
    const [call] = await guarded(kind, recommended(250));
    const outcomes = await outcomesAfter(5000, ...times(60, (index) => call(heeding(index ? 100 : 60_000))));
    expect([outcomes.includes('CircuitOpenError'), await stateOf(call)]).toEqual([false, 'closed']);
  });

  it('stays closed while a slow method with no time limit holds the shared slots', async () => {
    const db = () => ConcurrencyLimit({ name: 'db', limit: 1 });
    const [call, report] = await guarded(
      kind,
      [CircuitBreaker({ failures: 1 }), TimeLimited({ ms: 50 }), db()],
      [db()],
    );
    expect(await outcomesAfter(500, report(slowly(500)), call(slowly(1)))).toEqual([
      'ok',
      'CallTimeoutError',
    ]);
    expect(await stateOf(call)).toBe('closed');
  });

  it.each([
    ['has no limit', [], heeding(100)],
    ['has a longer limit', [TimeLimited({ ms: 500 })], heeding(100)],
    ['has a longer limit, and ignores its signal', [TimeLimited({ ms: 500 })], slowly(100)],
    ['retries', [Retryable(), TimeLimited({ ms: 500 })], heeding(100)],
  ])('stays closed when callers run out of time, and the method %s', async (_, below, work) => {
    const [call, hasty] = await guarded(
      kind,
      [CircuitBreaker({ failures: 1 }), ...below],
      [TimeLimited({ ms: 10 })],
    );
    const calls = times(3, () => hasty(() => call(work)));
    expect(await outcomesAfter(200, ...calls)).toEqual(times(3, () => 'CallTimeoutError'));
    expect(await stateOf(call)).toBe('closed');
  });

  it("opens when its own limit runs out within a caller's longer one", async () => {
    const [call, patient] = await guarded(
      kind,
      [CircuitBreaker({ failures: 1 }), TimeLimited({ ms: 10 })],
      [TimeLimited({ ms: 500 })],
    );
    await outcomesAfter(
      20,
      patient(() => call(never)),
    );
    expect(await stateOf(call)).toBe('open');
  });

  it('does not count an open circuit further in, even if `when` accepts everything', async () => {
    const [outer, inner] = await guarded(
      kind,
      [CircuitBreaker({ failures: 1, when: () => true })],
      [CircuitBreaker({ failures: 1 })],
    );
    await outcomesAfter(0, inner(fail));
    expect(
      await outcomesAfter(
        0,
        outer(() => inner(fail)),
      ),
    ).toEqual(['CircuitOpenError']);
    expect(await stateOf(outer)).toBe('closed');
  });

  async function stateAfter(failures, ...errors) {
    const [call] = await guarded(kind, [CircuitBreaker({ failures })]);
    for (const error of errors)
      await outcomesAfter(
        0,
        call(() => Promise.reject(error)),
      );
    return stateOf(call);
  }

  it.each([
    ['axios and ky', (status) => ({ response: { status } })],
    ['got', (statusCode) => ({ response: { statusCode } })],
    ['superagent', (status) => ({ status })],
    ['undici', (statusCode) => ({ statusCode })],
    ['the AWS SDK', (httpStatusCode) => ({ $metadata: { httpStatusCode } })],
  ])('reads the status from an error of %s', async (_, fields) => {
    expect(await stateAfter(1, ...[400, 404, 499].map(fields).map(errorWith))).toBe('closed');
    expect(await stateAfter(1, errorWith(fields(500)))).toBe('open');
  });

  it.each([
    ['undefined', undefined],
    ['null', null],
    ['a string', '404'],
    ['an exit status', errorWith({ status: 1 })],
    ['an error with no response', errorWith({ response: null })],
    ['an error whose getter throws', Object.defineProperty(new Error(), 'response', { get: () => fail() })],
  ])('counts %s as a failure', async (_, error) => {
    expect(await stateAfter(1, error)).toBe('open');
  });

  it.each([
    ['an HttpException', new NotFoundException()],
    ['a client', errorWith({ response: { status: 404 } })],
  ])('ends a run of failures at a 4xx of %s', async (_, answer) => {
    expect(await stateAfter(2, new Error(), answer, new Error())).toBe('closed');
  });

  it('does not end a run of failures at a call that does not count', async () => {
    const [call, full] = await guarded(
      kind,
      [CircuitBreaker({ failures: 2 })],
      [ConcurrencyLimit({ limit: 1, queue: 0 })],
    );
    await outcomesAfter(0, full(never));
    for (const work of [fail, () => full(never), fail]) await outcomesAfter(0, call(work));
    expect(await stateOf(call)).toBe('open');
  });

  it('closes at a trial that gets a 4xx', async () => {
    const [call] = await guarded(kind, [CircuitBreaker({ failures: 2, halfOpenAfterMs: 100 })]);
    await outcomesAfter(100, call(fail), call(fail));
    for (const error of [new NotFoundException(), new Error()])
      await outcomesAfter(
        0,
        call(() => fail(error)),
      );
    expect(await stateOf(call)).toBe('closed');
  });
});
