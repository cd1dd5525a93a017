import { describe, expect, it } from '@jest/globals';
import { NotFoundException } from '@nestjs/common';
import * as cockatiel from 'cockatiel';
import { Advisor, Fallback, Retryable, TimeLimited } from 'nestjs-advisor';
import {
  CircuitBreaker,
  CircuitOpenError,
  ConcurrencyLimit,
  ResilienceAdviceModule,
  Resilient,
} from 'nestjs-advisor/resilience';
import { AsyncLocalStorage } from 'node:async_hooks';
import { inspect } from 'node:util';
import { fail, sleep } from '../../support/app.js';
import { outcomesAfter, pass, times, useFakeTime } from '../../support/fake-time.js';
import { methodOf, never, WAITING_KINDS } from '../../support/kinds.js';

const error = new Error('down');
const down = () => fail(error);
const name = 'Subject#run';

async function listening(kind, ...decorators) {
  const booted = await methodOf(kind, decorators, [], { imports: [ResilienceAdviceModule.forRoot()] });
  const heard: any[] = [];
  booted.app
    .get(Advisor)
    .onEvent(({ className: _class, methodName: _method, ...event }) => heard.push(event));
  useFakeTime();
  return { ...booted, heard, types: () => heard.map(({ type }) => type) };
}

it('a synchronous retry reports no delay', async () => {
  const { call, heard } = await listening('sync', Retryable({ attempts: 2 }));
  await outcomesAfter(0, call(down));
  expect(heard).toEqual([
    { type: 'retry', attempt: 1, error, delayMs: 0 },
    { type: 'retry-exhausted', attempt: 2, error },
  ]);
});

describe.each(WAITING_KINDS)('on a %s method', (kind) => {
  it('an outage is told in order, in the async context of its call', async () => {
    const { app, call, heard } = await listening(
      kind,
      Fallback({ use: () => 'spare' }),
      CircuitBreaker({ failures: 1, halfOpenAfterMs: 1000 }),
      Retryable({ attempts: 2, delayMs: 5 }),
      TimeLimited({ ms: 10 }),
    );
    const request = new AsyncLocalStorage();
    const contexts = new Set();
    app.get(Advisor).onEvent(() => contexts.add(request.getStore()));
    await request.run('mine', async () => {
      await outcomesAfter(100, call(never));
      await outcomesAfter(1000, call(never));
      await outcomesAfter(
        0,
        call(() => 'up'),
      );
    });
    request.disable();
    const timeout = expect.objectContaining({ name: 'CallTimeoutError' });
    expect(heard).toEqual([
      { type: 'timeout', ms: 10 },
      { type: 'retry', attempt: 1, error: timeout, delayMs: 5 },
      { type: 'timeout', ms: 10 },
      { type: 'retry-exhausted', attempt: 2, error: timeout },
      { type: 'circuit-open', name },
      { type: 'fallback', error: timeout },
      { type: 'circuit-rejected', name },
      { type: 'fallback', error: expect.any(CircuitOpenError) },
      { type: 'circuit-half-open', name },
      { type: 'circuit-closed', name },
    ]);
    expect([...contexts]).toEqual(['mine']);
  });

  it('only the limit that ran out reports a timeout', async () => {
    const { call, heard } = await listening(kind, TimeLimited({ ms: 10 }), TimeLimited({ ms: 20 }));
    await outcomesAfter(50, call(never));
    expect(heard).toEqual([{ type: 'timeout', ms: 10 }]);
  });

  it('a retry is exhausted by too long a Retry-After, and not by an error that it never retries', async () => {
    const { call, types } = await listening(kind, Retryable({ http: true }));
    await outcomesAfter(
      0,
      call(() => fail(new NotFoundException())),
    );
    await outcomesAfter(
      0,
      call(() => fail({ status: 429, headers: { 'retry-after': '3600' } })),
    );
    expect(types()).toEqual(['retry-exhausted']);
  });

  it.each([
    ['whenResult', () => Retryable({ whenResult: () => true }), () => ({ card: 'private' })],
    ['http', () => Retryable({ http: true }), () => new Response('', { status: 503, statusText: 'private' })],
    [
      'a policy',
      () =>
        Resilient(
          cockatiel.retry(
            cockatiel.handleWhenResult(() => true),
            { maxAttempts: 2 },
          ),
        ),
      () => 'private',
    ],
  ])('a result that fails by %s stays out of the events', async (_, decorator, result) => {
    const { call, heard } = await listening(kind, decorator());
    await outcomesAfter(1000, call(result, 'private'));
    expect(heard[0]).toMatchObject({ type: 'retry', error: expect.any(Error) });
    expect(inspect(heard, { depth: 9 })).not.toContain('private');
  });

  it('a limit reports waits and refusals', async () => {
    const { call, heard } = await listening(kind, ConcurrencyLimit({ name: 'db', limit: 1, queue: 1 }));
    await outcomesAfter(100, ...times(3, () => call(() => sleep(30))));
    expect(heard).toEqual([
      { type: 'limit-rejected', name: 'db' },
      { type: 'limit-waited', name: 'db', waitedMs: 30 },
    ]);
  });

  it("a breaker's own fallback is an event", async () => {
    const { call, types } = await listening(kind, CircuitBreaker({ failures: 1, fallback: () => 'spare' }));
    for (const _time of [1, 2]) await outcomesAfter(0, call(down));
    expect(types()).toEqual(['circuit-open', 'circuit-rejected', 'fallback']);
  });

  it('a circuit warns once when it opens, with the masked cause, and has one line when it closes', async () => {
    const { call, logs, types } = await listening(kind, CircuitBreaker({ failures: 1, halfOpenAfterMs: 10 }));
    const refused = () => fail(new TypeError('hunter2-abc was refused'));
    for (const work of [refused, refused, () => 'up'])
      await outcomesAfter(10, call(work, { password: 'hunter2-abc' }));
    expect(logs.at('warn')).toEqual([
      expect.stringMatching(/"Subject#run" has opened.*TypeError: .* was refused/),
    ]);
    expect(logs.matching(/has closed/)).toHaveLength(1);
    expect(inspect(logs.entries)).not.toContain('hunter2');
    expect(types().join(' ').replaceAll('circuit-', '')).toBe('open half-open open half-open closed');
  });

  it('a fallback warns at most once a minute, with a count and the masked cause', async () => {
    const { call, logs } = await listening(kind, Fallback({ use: async () => 'spare' }));
    const bug = () =>
      call(() => fail(new TypeError('hunter2-abc is no function')), { password: 'hunter2-abc' });
    await outcomesAfter(59_000, ...times(4, bug));
    await outcomesAfter(1000, bug());
    await outcomesAfter(0, bug());
    expect(logs.at('warn')).toEqual([
      expect.stringMatching(/answered 1 failure of Subject#run.*TypeError/),
      expect.stringMatching(/answered 5 failures of Subject#run/),
    ]);
    expect(inspect(logs.entries)).not.toContain('hunter2');
  });

  it.each([[down], [async () => down()]])('a fallback that fails has hidden nothing', async (use) => {
    const { call, heard, logs } = await listening(kind, Fallback({ use }));
    expect([await outcomesAfter(0, call(down)), heard, logs.at('warn')]).toEqual([['Error'], [], []]);
  });

  describe('Resilient', () => {
    const { handleAll, wrap, timeout, TimeoutStrategy } = cockatiel;

    it('reports retries, timeouts and a fallback', async () => {
      const retry = cockatiel.retry(handleAll, { maxAttempts: 1, backoff: new cockatiel.ConstantBackoff(5) });
      const policy = wrap(
        cockatiel.fallback(handleAll, 'spare'),
        retry,
        timeout(10, TimeoutStrategy.Aggressive),
      );
      const { call, heard } = await listening(kind, Resilient(policy));
      const works = [never, down];
      expect(
        await outcomesAfter(
          100,
          call(() => works.shift()!()),
        ),
      ).toEqual(['spare']);
      await outcomesAfter(
        100,
        call(() => 'up'),
      );
      expect(heard).toEqual([
        { type: 'timeout', ms: 10 },
        { type: 'retry', attempt: 1, error: expect.any(cockatiel.TaskCancelledError), delayMs: 5 },
        { type: 'fallback', error },
      ]);
    });

    it('takes no late success for a fallback', async () => {
      const { call, types } = await listening(kind, Resilient(timeout(10, TimeoutStrategy.Cooperative)));
      await outcomesAfter(
        100,
        call(() => sleep(20)),
      );
      expect(types()).toEqual(['timeout']);
    });

    it('reports refusals', async () => {
      const breaker = new cockatiel.ConsecutiveBreaker(1);
      const policy = wrap(
        cockatiel.circuitBreaker(handleAll, { halfOpenAfter: 1000, breaker }),
        cockatiel.bulkhead(1),
      );
      const { call, heard } = await listening(kind, Resilient(policy));
      for (const _time of [1, 2, 3]) await outcomesAfter(0, call(never));
      await pass(0);
      expect(heard).toEqual([
        { type: 'limit-rejected', name },
        { type: 'circuit-rejected', name },
      ]);
    });
  });
});
