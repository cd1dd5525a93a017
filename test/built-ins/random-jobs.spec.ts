// Jobs that schedule their own next run, under random stacks of built-ins. Each run inherits the async context of the last.
import { expect, it, jest } from '@jest/globals';
import fc from 'fast-check';
import { TimeLimited, withoutSignal } from 'nestjs-advisor';
import { setImmediate } from 'node:timers';
import { setImmediate as nextTurn, setTimeout as realSleep } from 'node:timers/promises';
import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import { deferred } from '../support/app.js';
import { follow, pass, useFakeTime } from '../support/fake-time.js';
import { methodsOf, WAITING_KINDS } from '../support/kinds.js';
import { allModules, decoratorOf, layer, named, plain, RUNS } from '../support/random-stacks.js';

setFlagsFromString('--expose-gc');
const collect = runInNewContext('gc');

/** Shorter than the time limit of any stack. */
const HANG_LIMIT_MS = 5;

const anyLayer = fc.oneof(layer, layer, named('lock'), plain('reader', 'writer'));
const jobs = fc.record({
  kind: fc.constantFrom(...WAITING_KINDS),
  // A lock is not reentrant, so no stack takes one twice.
  stack: fc.uniqueArray(anyLayer, { minLength: 1, maxLength: 3, selector: ({ type }) => type }),
  isDetached: fc.boolean(),
  /** Whether a run is still under way when the next one is called. */
  overlaps: fc.boolean(),
});

/**
 * Runs the job until its last run has called a method that hangs under a time limit, and then calls `check`.
 * The fake time stands still until then.
 */
async function withLastRun({ kind, stack, isDetached, overlaps }, runs: number, check) {
  const { app, calls } = await methodsOf(
    [
      [kind, stack.map((one) => decoratorOf(one, {}))],
      ['Promise', [TimeLimited({ ms: HANG_LIMIT_MS })]],
      // Some built-ins track a call only in an app that has a cache.
      ['Promise', [decoratorOf({ type: 'reader' }, {})]],
    ],
    { imports: allModules() },
  );
  const [run, hang] = calls;
  const [lastRun, finished] = [deferred(), deferred()];
  const argumentsOfRuns: WeakRef<object>[] = [];

  async function work(number: number) {
    if (number === runs) {
      lastRun.resolve(follow(hang(() => finished.promise)));
      return finished.promise;
    }
    const schedule = () => setImmediate(start, number + 1);
    if (isDetached) withoutSignal(schedule);
    else schedule();
    if (overlaps) await nextTurn();
  }

  function start(number: number) {
    const argument = { number };
    argumentsOfRuns.push(new WeakRef(argument));
    run(work.bind(undefined, number), number, argument).catch(lastRun.reject);
  }

  useFakeTime();
  try {
    start(1);
    await check({ hanging: await lastRun.promise, earlierArguments: argumentsOfRuns.slice(0, -1) });
  } finally {
    finished.resolve();
    await nextTurn();
    jest.useRealTimers();
    await app.close();
  }
}

/** V8 keeps a closure alive while it optimises it on another thread, so what survives gets further collections. */
async function survivorsOf(references: WeakRef<object>[]) {
  let count = references.length;
  for (let collection = 0; collection < 30 && count > 0; collection++) {
    await realSleep(1 + collection * 10);
    collect();
    count = references.filter((reference) => reference.deref()).length;
  }
  return references.flatMap((reference) => reference.deref() ?? []);
}

it('a run keeps no argument of an earlier run alive', async () => {
  const property = fc.asyncProperty(jobs, (job) =>
    withLastRun(job, 20, async ({ earlierArguments }) => {
      expect(await survivorsOf(earlierArguments)).toEqual([]);
    }),
  );
  await fc.assert(property, { ...RUNS, seed: 77 });
}, 120_000);

it('a timeout reaches a run that has more runs before it than the stack has room for calls', async () => {
  const property = fc.asyncProperty(jobs, (job) =>
    withLastRun(job, 12_000, async ({ hanging }) => {
      await pass(HANG_LIMIT_MS);
      expect(hanging.outcome).toBe('CallTimeoutError');
    }),
  );
  await fc.assert(property, { ...RUNS, numRuns: 4 });
}, 120_000);
