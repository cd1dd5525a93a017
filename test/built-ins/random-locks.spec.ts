// Random call graphs that show how long locks are held: with time limits, Observables that pass on other methods'
// Observables, and work that is detached by `withoutSignal`.
import { expect, it, jest } from '@jest/globals';
import fc from 'fast-check';
import { currentSignal, Exclusive, withoutSignal } from 'nestjs-advisor';
import { concat, defer, finalize, ignoreElements, lastValueFrom, map, merge, Observable, timer } from 'rxjs';
import { bootWith, fail, sleep } from '../support/app.js';
import { follow, pass, useFakeTime } from '../support/fake-time.js';
import { WAITING_KINDS } from '../support/kinds.js';
import { allModules, decoratorOf, layer, named, NAMES, RUNS, upTo } from '../support/random-stacks.js';

const METHOD_COUNT = 8;
const AN_HOUR_MS = 3_600_000;
const KEYS = [0, 1, 2, 3];
const [PROBE_EVERY_MS, PROBE_UNTIL_MS] = [10, 500];

/** How a body makes a nested call. */
const WAYS = {
  awaited: { isAwaited: true, isDetached: false },
  forgotten: { isAwaited: false, isDetached: false },
  detached: { isAwaited: false, isDetached: true },
  detachedAndAwaited: { isAwaited: true, isDetached: true },
};

const anyLayer = fc.oneof(
  named('lock'),
  fc.record({ type: fc.constant('time'), ms: upTo(40, 5) }),
  fc.record({ type: fc.constant('retry'), delayMs: upTo(60, 5) }),
  layer,
);

/** A call makes its nested calls all at once, waits for those that it awaits, and then works. */
const callOf = (depth) =>
  fc.record({
    method: upTo(METHOD_COUNT - 1),
    key: fc.constantFrom(...KEYS),
    way: fc.constantFrom('awaited', 'awaited', 'detached', ...Object.keys(WAYS)),
    workMs: fc.oneof(upTo(5, 1), upTo(80, 1)),
    fails: fc.boolean(),
    nested: depth ? fc.array(callOf(depth - 1), { maxLength: 2 }) : fc.constant([]),
  });

const scenarios = fc.record({
  methods: fc.array(
    fc.record({
      kind: fc.constantFrom(...WAITING_KINDS),
      stack: fc.array(anyLayer, { minLength: 1, maxLength: 3 }),
    }),
    { minLength: METHOD_COUNT, maxLength: METHOD_COUNT },
  ),
  calls: fc.array(fc.record({ at: upTo(300), call: callOf(2) }), { minLength: 14, maxLength: 20 }),
});

/** Boots a service that has the scenario's methods under their indexes, and a probe under each lock's name. */
function serviceOf(methods) {
  class Service {}
  const define = (key, kind, decorators) => {
    const value = kind === 'Promise' ? async (body) => body() : (body) => defer(body);
    const returnType = Reflect.metadata('design:returntype', { Promise, Observable }[kind]);
    const plain = { value, writable: true, configurable: true };
    const descriptor = Reflect.decorate([...decorators, returnType], Service.prototype, key, plain);
    Object.defineProperty(Service.prototype, key, descriptor);
  };
  for (const [index, { kind, stack }] of methods.entries()) {
    define(
      `${index}`,
      kind,
      stack.map((one) => decoratorOf(one, { limit: 2 })),
    );
  }
  for (const name of NAMES) {
    define(name, 'Promise', [Exclusive({ name, key: ({ args }) => args[1], whenBusy: 'fail' })]);
  }
  return bootWith(Service, [], { imports: allModules() });
}

/** One call's claim to a lock. Its `id` is the lock's name and the call's key. */
type Lock = { id: string };

/** Makes the scenario's calls, and keeps the model of who may hold each lock and who must. */
function play({ methods, calls }, service) {
  const faults = new Set<string>();
  /** The unfinished calls and bodies, each with the locks that it may keep taken. */
  const unfinished = new Set<{ mayHold: Lock[] }>();
  /** The bodies at work, each with the locks that have to be its own. */
  const atWork = new Set<{ mustHold: Lock[] }>();

  /** Notes a call, or with `mustHold` a body, until the returned function is called. */
  function begin(mayHold: Lock[], mustHold: Lock[] = []) {
    const entry = { mayHold, mustHold };
    const held = [...atWork].flatMap((other) => other.mustHold);
    for (const lock of mustHold) {
      const rival = held.find(({ id }) => id === lock.id);
      if (rival && !mustHold.includes(rival)) faults.add(`two calls were inside lock ${lock.id}`);
    }
    unfinished.add(entry);
    atWork.add(entry);
    return () => void (unfinished.delete(entry), atWork.delete(entry));
  }

  /** Gives a promise or an Observable, as the method does. */
  function make(call, above: { mayHold: Lock[]; mustHold: Lock[] }) {
    const { kind, stack } = methods[call.method];
    const own = stack.filter(({ type }) => type === 'lock').map(({ name }) => ({ id: name + call.key }));
    const [mayHold, mustHold] = [above.mayHold.concat(own), above.mustHold.concat(own)];
    const result = () => (call.fails ? fail(new Error('down')) : 'done');

    /** Starts the nested calls, and gives the results that the body waits for. */
    const makeNested = () =>
      call.nested.flatMap((nested) => {
        const { isAwaited, isDetached } = WAYS[nested.way];
        // A promise goes on when an Observable that waits for it is unsubscribed, and then has lost the locks.
        const mayBeLeft = kind === 'Observable' && methods[nested.method].kind === 'Promise';
        const inherited = {
          mayHold: isDetached ? [] : mayHold,
          mustHold: isAwaited && !isDetached && !mayBeLeft ? mustHold : [],
        };
        if (isAwaited && !isDetached) return [make(nested, inherited)];
        const start = () => {
          if (isDetached && currentSignal()) faults.add('detached work had a signal');
          return toPromise(make(nested, inherited));
        };
        const outcome = isDetached ? withoutSignal(start) : start();
        follow(outcome);
        return isAwaited ? [outcome] : [];
      });

    if (kind === 'Promise') {
      const outcome = service[call.method](async () => {
        const end = begin(mayHold, mustHold);
        await Promise.allSettled(makeNested().map(toPromise));
        await sleep(call.workMs);
        end();
        return result();
      }, call.key).finally(begin(mayHold));
      // An Observable that fails at once never subscribes to its other nested calls.
      follow(outcome);
      return outcome;
    }
    const body = () => {
      const end = begin(mayHold, mustHold);
      const nested = merge(...makeNested()).pipe(ignoreElements());
      return concat(nested, timer(call.workMs).pipe(map(result))).pipe(finalize(end));
    };
    return defer(() => service[call.method](body, call.key).pipe(finalize(begin(mayHold))));
  }

  for (const { at, call } of calls) {
    setTimeout(() => follow(toPromise(make(call, { mayHold: [], mustHold: [] }))), at);
  }

  /** Tries each lock from outside. A call that gets in is one more holder, and only a holder may keep it out. */
  async function probe(name: string, key: number) {
    const id = name + key;
    const mayBeHeld = [...unfinished].some(({ mayHold }) => mayHold.some((lock) => lock.id === id));
    await service[name](() => begin([], [{ id }])(), key).catch((error) => {
      if (!mayBeHeld) faults.add(`lock ${id} had no holder, and gave ${error.name}`);
    });
  }
  const probeAll = () => NAMES.forEach((name) => KEYS.forEach((key) => follow(probe(name, key))));
  return { faults, unfinished, probeAll };
}

const toPromise = (result) => (result instanceof Observable ? lastValueFrom(result) : result);

it('a lock has one holder, and is free once that call and the undetached work that it abandoned have ended', async () => {
  const property = fc.asyncProperty(scenarios, async (scenario) => {
    const { app, it: service } = await serviceOf(scenario.methods);
    useFakeTime();
    // Retries get no jitter, so that the seed decides all. Nest needs real random numbers to boot.
    const random = jest.spyOn(Math, 'random').mockReturnValue(0.5);
    try {
      const { faults, unfinished, probeAll } = play(scenario, service);
      for (let ms = 0; ms < PROBE_UNTIL_MS; ms += PROBE_EVERY_MS) await pass(PROBE_EVERY_MS).then(probeAll);
      // Retries of retries can go on for many minutes.
      await pass(AN_HOUR_MS).then(probeAll);
      await pass(PROBE_EVERY_MS);
      expect([[...faults], unfinished.size, app.errors]).toEqual([[], 0, []]);
    } finally {
      random.mockRestore();
      jest.useRealTimers();
      await app.close();
    }
  });
  await fc.assert(property, { ...RUNS, unbiased: true });
}, 120_000);
