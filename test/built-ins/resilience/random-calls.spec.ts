import { expect, it, jest } from '@jest/globals';
import fc from 'fast-check';
import { currentSignal, Retryable, TimeLimited } from 'nestjs-advisor';
import { CircuitBreaker, ConcurrencyLimit, ResilienceAdviceModule } from 'nestjs-advisor/resilience';
import { sleep } from '../../support/app.js';
import { follow, outcomesAfter, pass, times, useFakeTime } from '../../support/fake-time.js';
import { methodsOf, WAITING_KINDS } from '../../support/kinds.js';

const NAMES = ['a', 'b', 'c'];
const METHODS = 4;
const HALF_OPEN_MS = 200;
const LONG_MS = 1_000_000;

const upTo = (max, min = 0) => fc.integer({ min, max });
const name = fc.constantFrom(...NAMES);
const layer = fc.oneof(
  fc.record({ type: fc.constant('breaker'), name }),
  fc.record({ type: fc.constant('retry') }),
  fc.record({ type: fc.constant('time'), ms: upTo(60, 5) }),
  { weight: 2, arbitrary: fc.record({ type: fc.constant('limit'), name }) },
);

/** A call waits, makes its nested calls all at once, and then asks the dependency. */
const callOf = (depth) =>
  fc.record({
    method: upTo(METHODS - 1),
    waitMs: upTo(10),
    workMs: upTo(20, 1),
    heedsSignal: fc.boolean(),
    nested: depth ? fc.array(callOf(depth - 1), { maxLength: 3 }) : fc.constant([]),
  });

const scenarios = fc.record({
  methods: fc.array(
    fc.record({ kind: fc.constantFrom(...WAITING_KINDS), stack: fc.array(layer, { maxLength: 4 }) }),
    { minLength: METHODS, maxLength: METHODS },
  ),
  limits: fc.tuple(...NAMES.map(() => fc.record({ limit: upTo(3, 1), queue: upTo(6) }))),
  failures: upTo(2, 1),
  calls: fc.array(fc.record({ at: fc.oneof(upTo(10), upTo(500)), call: callOf(2) }), {
    minLength: 4,
    maxLength: 12,
  }),
  outageMs: fc.oneof(fc.constant(0), upTo(300, 20)),
});

/** The limits that a call holds for all of the method's work. One above a time limit is given up when that runs out. */
const limitsOf = ({ stack }) =>
  stack
    .slice(stack.findLastIndex(({ type }) => type === 'time') + 1)
    .filter(({ type }) => type === 'limit')
    .map((limit) => limit.name);

function work(ms, heedsSignal) {
  const signal = heedsSignal ? currentSignal() : undefined;
  return new Promise<void>((resolve, reject) => {
    signal?.throwIfAborted();
    setTimeout(resolve, ms);
    signal?.addEventListener('abort', () => reject(signal.reason));
  });
}

async function start({ methods, limits, failures }) {
  const breaker = (name) => CircuitBreaker({ name, failures, halfOpenAfterMs: HALF_OPEN_MS });
  const limit = (name) => ConcurrencyLimit({ name, ...limits[NAMES.indexOf(name)] });
  const decorators = {
    breaker: ({ name }) => breaker(name),
    limit: ({ name }) => limit(name),
    retry: () => Retryable({ attempts: 2, delayMs: 7 }),
    time: ({ ms }) => TimeLimited({ ms }),
  };
  const { app, calls } = await methodsOf(
    [
      ...methods.map(({ kind, stack }) => [kind, stack.map((layer) => decorators[layer.type](layer))]),
      ...[breaker, limit].flatMap((make) => NAMES.map((name) => ['Promise', [make(name)]])),
    ],
    { imports: [ResilienceAdviceModule.forRoot()] },
  );
  useFakeTime();
  const [circuits, slots] = [calls.slice(METHODS, -NAMES.length), calls.slice(-NAMES.length)];
  return { app, calls, circuits, slots };
}

/** Makes the scenario's calls. Gives their outcomes, each refusal by a circuit, and each excess over a limit. */
async function play({ methods, limits, calls: planned, outageMs }, calls) {
  const upAt = Date.now() + outageMs;
  const atWork = Object.fromEntries(NAMES.map((name) => [name, 0]));
  const seen = { calls: [] as any[], excesses: [] as string[] };

  async function ask({ method, workMs, heedsSignal }) {
    // The work of an Observable goes on after an unsubscribe, without its slot.
    const mayBeLeft = methods[method].kind === 'Observable' && currentSignal();
    const held = mayBeLeft ? [] : [...new Set<string>(limitsOf(methods[method]))];
    for (const name of held) if (++atWork[name] > limits[NAMES.indexOf(name)].limit) seen.excesses.push(name);
    try {
      await work(workMs, heedsSignal);
    } finally {
      for (const name of held) atWork[name]--;
    }
    if (Date.now() < upAt) throw new Error('down');
  }

  function make(call) {
    const made = calls[call.method](async () => {
      await sleep(call.waitMs);
      const results = await Promise.allSettled(call.nested.map(make));
      for (const result of results) if (result.status === 'rejected') throw result.reason;
      await ask(call);
    });
    seen.calls.push(follow(made));
    return made;
  }

  for (const { at, call } of planned) setTimeout(() => follow(make(call)), at);
  await pass(LONG_MS);
  return { outcomes: seen.calls.map(({ outcome }) => outcome), excesses: seen.excesses };
}

async function check(scenario, isHealthy) {
  const { app, calls, circuits, slots } = await start(scenario);
  try {
    const { outcomes, excesses } = await play(scenario, calls);
    expect(outcomes).not.toContain('pending');
    expect({ excesses, timers: jest.getTimerCount() }).toEqual({ excesses: [], timers: 0 });
    if (isHealthy) expect(outcomes).not.toContain('CircuitOpenError');

    const ok = () => sleep(10).then(() => 'ok');
    for (const [index, { limit, queue }] of scenario.limits.entries()) {
      expect(await outcomesAfter(10, ...times(limit + queue + 1, () => slots[index](ok)))).toEqual([
        ...times(limit, () => 'ok'),
        ...times(queue, () => 'pending'),
        'QueueFullError',
      ]);
      await pass(100);
    }
    for (const circuit of circuits) {
      const nesting = circuit(() => sleep(1).then(() => circuit(ok)));
      expect(await outcomesAfter(11, nesting)).toEqual(['ok']);
      expect(await outcomesAfter(10, circuit(ok), circuit(ok))).toEqual(['ok', 'ok']);
    }
  } finally {
    jest.useRealTimers();
    await app.close();
  }
}

/** Each run boots an app, so shrinking would take minutes. */
const RUNS = { seed: 1, numRuns: 40, endOnFailure: true };

it('every call ends, no limit is exceeded, nothing leaks, and circuits close after an outage', async () => {
  await fc.assert(
    fc.asyncProperty(scenarios, (scenario) => check(scenario, false)),
    RUNS,
  );
});

/** A time limit below a breaker says what is too slow, so only those of the callers are left in. */
function healthy(scenario) {
  const methods = scenario.methods.map(({ kind, stack }) => ({
    kind,
    stack: stack.filter(({ type }) => type !== 'time'),
  }));
  const limitsInTime = scenario.methods[0].stack.filter(({ type }) => type === 'time');
  methods[0].stack = [...limitsInTime, ...methods[0].stack];
  const nestedOf = (call) => ({
    ...call,
    nested: call.nested.filter(({ method }) => method > 0).map(nestedOf),
  });
  const calls = scenario.calls.map(({ at, call }) => ({ at, call: nestedOf(call) }));
  return { ...scenario, methods, calls, outageMs: 0 };
}

it("a healthy dependency's circuit stays closed under load and impatient callers", async () => {
  await fc.assert(
    fc.asyncProperty(scenarios.map(healthy), (scenario) => check(scenario, true)),
    RUNS,
  );
});
