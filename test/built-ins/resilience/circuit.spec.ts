import { describe, expect, it } from '@jest/globals';
import { LockBusyError } from 'nestjs-advisor';
import { CircuitBreaker, ResilienceAdviceModule, ResilienceControl } from 'nestjs-advisor/resilience';
import { EMPTY, lastValueFrom, Observable } from 'rxjs';
import { bootWith, deferred, fail } from '../../support/app.js';
import { outcomesAfter, pass, useFakeTime } from '../../support/fake-time.js';
import { methodOf, methodsOf, never, WAITING_KINDS } from '../../support/kinds.js';

async function breaker(kind, options, circuitBreaker?) {
  const imports = [ResilienceAdviceModule.forRoot({ circuitBreaker })];
  const booted = await methodOf(kind, [CircuitBreaker(options)], [], { imports });
  useFakeTime();
  const state = () => booted.app.get(ResilienceControl).circuits()[0].state;
  /** Makes a call for each character: `x` fails and `.` succeeds. */
  const stateAfter = async (pattern: string) => {
    for (const sign of pattern)
      await outcomesAfter(
        0,
        booted.call(() => sign === 'x' && fail()),
      );
    return state();
  };
  return { ...booted, state, stateAfter };
}

describe('a call that is cancelled before any value', () => {
  async function start(options) {
    const started = await breaker('Observable', options);
    const cancel = async () => {
      const subscription = (started.it.run(never) as any).subscribe();
      await pass(0);
      subscription.unsubscribe();
      await pass(0);
    };
    return { ...started, cancel };
  }

  it('ends no run of failures in a closed circuit', async () => {
    const { stateAfter, cancel } = await start({ failures: 2 });
    await stateAfter('x');
    await cancel();
    expect(await stateAfter('x')).toBe('open');
  });

  it('does not close a half-open circuit', async () => {
    const { stateAfter, state, cancel } = await start({ failures: 2, halfOpenAfterMs: 10 });
    await stateAfter('xx');
    await pass(10);
    await cancel();
    expect([state(), await stateAfter('x')]).toEqual(['half-open', 'open']);
  });
});

describe.each(WAITING_KINDS)('on a %s method', (kind) => {
  it.each([
    [0.4, '.x.x.x', 'open'],
    [0.5, '.x.x.x.x.x.x', 'closed'],
    [0.4, 'xxxxx', 'closed'],
    [0.4, 'xx......xx', 'closed'],
    [0, '.....x', 'open'],
  ])('a failureRate above %d of 6 leaves %s %s', async (above, pattern, state) => {
    const { stateAfter } = await breaker(kind, { failureRate: { above, of: 6 } }, { failures: 1 });
    expect(await stateAfter(pattern)).toBe(state);
  });

  it('a failureRate starts afresh after a good trial', async () => {
    const { stateAfter } = await breaker(
      kind,
      {},
      { failureRate: { above: 0.5, of: 3 }, halfOpenAfterMs: 10 },
    );
    expect(await stateAfter('xxx')).toBe('open');
    await pass(10);
    expect(await stateAfter('.x')).toBe('closed');
  });

  it("a method's failures come before the app's failureRate", async () => {
    const { stateAfter } = await breaker(kind, { failures: 1 }, { failureRate: { above: 0.5, of: 9 } });
    expect(await stateAfter('x')).toBe('open');
  });

  it('whenResult counts a value, also in a trial, and the caller still gets it', async () => {
    const whenResult = (result) => result === 'secret failure';
    const { call, state, logs } = await breaker(kind, { failures: 1, halfOpenAfterMs: 10, whenResult });
    for (const _time of ['closed', 'trial']) {
      expect([await call(() => 'secret failure'), state()]).toEqual(['secret failure', 'open']);
      await pass(10);
    }
    expect([await call(() => 'fine'), state()]).toEqual(['fine', 'closed']);
    expect(logs.matching(/secret/)).toEqual([]);
  });

  it('a busy lock does not pass a trial', async () => {
    const { call, state, stateAfter } = await breaker(kind, { failures: 1, halfOpenAfterMs: 10 });
    await stateAfter('x');
    await pass(10);
    await outcomesAfter(
      0,
      call(() => fail(new LockBusyError('Subject#run'))),
    );
    expect(state()).toBe('half-open');
  });

  it('a whenResult that throws is logged, and the value stands', async () => {
    const { call, state, logs } = await breaker(kind, { failures: 1, whenResult: () => fail() });
    expect([await call(() => 1), state()]).toEqual([1, 'closed']);
    expect(logs.at('error')).toEqual([
      expect.stringContaining('whenResult of CircuitBreaker on Subject#run'),
    ]);
  });
});

it('whenResult is not asked about an Observable without a value', async () => {
  class Feed {
    @CircuitBreaker({ whenResult: () => fail() }) read(): Observable<never> {
      return EMPTY;
    }
  }
  const { it: feed, logs } = await bootWith(Feed, [], { imports: [ResilienceAdviceModule.forRoot()] });
  expect([await lastValueFrom(feed.read(), { defaultValue: 0 }), logs.at('error')]).toEqual([0, []]);
});

it.each([0.5, { above: 1, of: 5 }, { above: 50, of: 5 }, { above: 0.5 }, { above: 0.5, of: 0 }])(
  'refuses the failureRate %j',
  (failureRate) => expect(breaker('Promise', { failureRate })).rejects.toThrow('"failureRate" must be'),
);

it('methods that share a name have to agree on the failureRate', async () => {
  const sharing = (...sizes) =>
    methodsOf(
      sizes.map((of) => ['Promise', [CircuitBreaker({ name: 'api', failureRate: { above: 0.5, of } })]]),
      { imports: [ResilienceAdviceModule.forRoot()] },
    );
  await sharing(4, 4);
  await expect(sharing(4, 5)).rejects.toThrow('"failureRate" as {"above":0.5,"of":4}');
});

describe.each(WAITING_KINDS)('a call of a %s method that began in an earlier period', (kind) => {
  const PERIOD_ENDS = {
    'the circuit opened and closed': async ({ stateAfter }) => {
      expect(await stateAfter('xx')).toBe('open');
      await pass(10_000);
      await stateAfter('.');
    },
    'a closed circuit was reset': ({ app }) => app.get(ResilienceControl).reset('upstream'),
    'the circuit was tripped and reset': ({ app }) => {
      app.get(ResilienceControl).trip('upstream');
      app.get(ResilienceControl).reset('upstream');
    },
  };

  it.each(Object.keys(PERIOD_ENDS))('counts neither way after %s', async (end) => {
    const started = await breaker(kind, { name: 'upstream', failures: 2 });
    const [failing, succeeding] = [deferred(), deferred()];
    await outcomesAfter(
      0,
      ...[failing, failing, succeeding].map(({ promise }) => started.call(() => promise)),
    );
    await PERIOD_ENDS[end](started);
    failing.reject(new Error('late'));
    await pass(0);
    expect(await started.stateAfter('x')).toBe('closed');
    succeeding.resolve();
    await pass(0);
    expect(await started.stateAfter('x')).toBe('open');
  });
});

it.each([
  ['xxx', 'closed'],
  ['xxx.', 'open'],
  ['xx..', 'closed'],
  ['xx..xx', 'closed'],
  ['xx..xxx', 'open'],
])('a failureRate of over half of 4 leaves the circuit, after %s, %s', async (pattern, state) => {
  const { stateAfter } = await breaker('Promise', { failureRate: { above: 0.5, of: 4 } });
  expect(await stateAfter(pattern)).toBe(state);
});

it('the success that opens a circuit reaches its caller, and the log names no failure for it', async () => {
  const { stateAfter, call, logs } = await breaker('Promise', { failureRate: { above: 0, of: 2 } });
  await stateAfter('x');
  expect(await call(() => 'fine')).toBe('fine');
  expect(logs.at('warn')).toEqual([expect.stringMatching(/has opened.*Too many recent calls have failed/)]);
});
