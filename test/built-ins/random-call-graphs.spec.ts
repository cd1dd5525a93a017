// Random call graphs over all the built-ins together, with shared names, in memory and on a store with jitter.
import { describe, expect, it, jest } from '@jest/globals';
import fc from 'fast-check';
import { Keyv } from 'keyv';
import { currentSignal } from 'nestjs-advisor';
import { sleep } from '../support/app.js';
import { follow, outcomesAfter, pass, times, useFakeTime } from '../support/fake-time.js';
import { methodsOf, never, WAITING_KINDS } from '../support/kinds.js';
import {
  allModules,
  decoratorOf,
  layer,
  LONG_MS,
  named,
  plain,
  RUNS,
  upTo,
  watcher,
} from '../support/random-stacks.js';

const IDS = [0, 1, 2];
/** Of the methods of each scenario. A reader has `Cacheable` somewhere in its stack, and a writer `CacheEvict`. */
const ROLES = ['reader', 'reader', 'writer', 'other', 'other'];

/** A call waits, makes its nested calls all at once, and then reads or writes the rows of its ids. */
const callOf = (depth) =>
  fc.record({
    method: upTo(ROLES.length - 1),
    ids: fc.uniqueArray(fc.constantFrom(...IDS), { minLength: 1, maxLength: 2 }),
    waitMs: upTo(10),
    workMs: upTo(20, 1),
    fails: upTo(9).map((roll) => roll === 5),
    nested: depth ? fc.array(callOf(depth - 1), { maxLength: 2 }) : fc.constant([]),
  });

const scenarios = fc.record({
  methods: fc.tuple(
    ...ROLES.map((role) =>
      fc.record({
        role: fc.constant(role),
        kind: fc.constantFrom(...WAITING_KINDS),
        above: fc.array(layer, { maxLength: 1 }),
        below: fc.array(layer, { maxLength: 3 }),
      }),
    ),
  ),
  limit: upTo(2, 1),
  evictsAll: fc.boolean(),
  jitter: fc.array(upTo(6), { minLength: 7, maxLength: 7 }),
  calls: fc.array(fc.record({ at: fc.oneof(upTo(5), upTo(400)), call: callOf(2) }), {
    minLength: 8,
    maxLength: 14,
  }),
});

/** A healthy store, whose commands overtake one another. */
function storeWith(jitter: number[]) {
  const [rows, delays] = [new Map(), { used: 0 }];
  const travel = () => sleep(jitter[delays.used++ % jitter.length]);
  const command = (run) => (key, value?) =>
    travel()
      .then(() => run(key, value))
      .then((answer) => travel().then(() => answer));
  return new Keyv({
    get: command((key) => rows.get(key)),
    set: command((key, value) => rows.set(key, value) && true),
    delete: command((key) => rows.delete(key)),
    clear: async () => rows.clear(),
  } as any);
}

const stackOf = ({ above, role, below }) => [...above, { type: role }, ...below];

async function withApp(methods, scenario, store, check) {
  const { app, calls } = await methodsOf(
    methods.map(({ kind, stack }) => [kind, stack.map((one) => decoratorOf(one, scenario))]),
    { imports: allModules(store) },
  );
  useFakeTime();
  try {
    await check(calls, app);
  } finally {
    jest.useRealTimers();
    await app.close();
  }
}

/** The limits that a call holds for all of its method's work. One above a time limit is given up when that runs out. */
function limitsOf({ stack }) {
  const belowTime = stack.slice(stack.findLastIndex(({ type }) => type === 'time') + 1);
  return [...new Set<string>(belowTime.filter(({ type }) => type === 'limit').map(({ name }) => name))];
}

/** Makes the scenario's calls, and notes all that should not have happened. */
async function play({ calls: planned, limit }, methods, calls) {
  const faults: string[] = [];
  const followed: any[] = [];
  /** By limit, the bodies that are at work. Each is known by the list of its callers' bodies, which ends with itself. */
  const atWork = { a: new Set<object[]>(), b: new Set<object[]>() };
  // A nested call uses its caller's slot, also when the caller has stopped waiting for it.
  const slotsInUse = (bodies: object[][]) =>
    bodies.filter((body) => !bodies.some((other) => other !== body && other.includes(body.at(-1)!))).length;
  /** By id: how often it has been written, and the last such write whose call has succeeded. */
  const [versions, evicted] = [IDS.map(() => 0), IDS.map(() => 0)];

  async function work({ method, ids, workMs, fails }, body, held) {
    for (const name of held) {
      if (slotsInUse([...atWork[name].add(body)]) > limit) faults.push(`limit ${name} was passed`);
    }
    const read = versions[ids[0]];
    await sleep(workMs);
    for (const name of held) atWork[name].delete(body);
    if (fails) throw new Error('down');
    return ROLES[method] === 'writer' ? ids.map((id) => ++versions[id]) : read;
  }

  function make(call, callers: object[] = []) {
    const [role, { ids }] = [ROLES[call.method], call];
    const oldest = evicted[ids[0]];
    const body = async () => {
      // The work of an Observable goes on after an unsubscribe, without its slot.
      const method = methods[call.method];
      const held = method.kind === 'Observable' && currentSignal() ? [] : limitsOf(method);
      const line = [...callers, {}];
      await sleep(call.waitMs);
      await Promise.allSettled(call.nested.map((nested) => make(nested, line)));
      return work(call, line, held);
    };
    const made = calls[call.method](body, role === 'writer' && ids.length > 1 ? ids : ids[0]).then(
      (result) => {
        if (role === 'reader' && result < oldest) faults.push(`row ${ids[0]} was stale`);
        if (Array.isArray(result))
          ids.forEach((id, index) => (evicted[id] = Math.max(evicted[id], result[index])));
      },
    );
    followed.push(follow(made));
    return made;
  }

  for (const { at, call } of planned) setTimeout(() => follow(make(call)), at);
  await pass(LONG_MS);
  if (followed.some(({ outcome }) => outcome === 'pending')) faults.push('a call never ended');
  return faults;
}

describe.each([
  ['in memory', () => undefined],
  ['on a store with jitter', storeWith],
])('%s', (_, makeStore: any) => {
  it('every call ends, no read is stale, no limit is passed, and the store fails no call', async () => {
    const property = fc.asyncProperty(scenarios, (scenario) => {
      const methods = scenario.methods.map((method) => ({ ...method, stack: stackOf(method) }));
      return withApp(methods, scenario, makeStore(scenario.jitter), async (calls, app) => {
        expect(await play(scenario, methods, calls)).toEqual([]);
        expect([app.errors.map(({ message }) => message), app.logs.matching(/store/)]).toEqual([[], []]);
      });
    });
    await fc.assert(property, RUNS);
  }, 120_000);

  it('what concurrent reads of a cold cache have stored hits afterwards', async () => {
    const property = fc.asyncProperty(
      scenarios,
      fc.array(watcher, { maxLength: 2 }),
      (scenario, watchers) => {
        const methods = [{ kind: scenario.methods[0].kind, stack: [...watchers, { type: 'reader' }] }];
        return withApp(methods, scenario, makeStore(scenario.jitter), async ([read]) => {
          const readAll = (value) => outcomesAfter(400, ...times(8, (id) => read(() => value, id)));
          await readAll('first');
          expect(await readAll('second')).toEqual(times(8, () => 'first'));
        });
      },
    );
    await fc.assert(property, { ...RUNS, numRuns: 5 });
  });
});

it("a service that hangs opens its circuit, whatever stands between it and its caller's longer time limit", async () => {
  const between = fc.array(fc.oneof(watcher, named('limit'), plain('retry', 'policy')), { maxLength: 3 });
  const property = fc.asyncProperty(
    fc.constantFrom(...WAITING_KINDS),
    between,
    upTo(100, 60),
    (kind, layers, ms) => {
      const stack = [
        { type: 'time', ms },
        { type: 'breaker', name: 'a' },
        ...layers,
        { type: 'time', ms: 50 },
      ];
      return withApp([{ kind, stack }], {}, undefined, async ([call]) => {
        for (const _failure of [1, 2]) await outcomesAfter(200, call(never));
        expect(await outcomesAfter(1, call(never))).toEqual(['CircuitOpenError']);
      });
    },
  );
  await fc.assert(property, { ...RUNS, numRuns: 15 });
});
