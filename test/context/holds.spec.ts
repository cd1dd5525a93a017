import { describe, expect, it } from '@jest/globals';
import {
  Advisor,
  ContextVariable,
  currentSignal,
  Exclusive,
  Retryable,
  TimeLimited,
  withoutSignal,
} from 'nestjs-advisor';
import { Cacheable, CacheAdviceModule, CacheEvict, CacheTransaction } from 'nestjs-advisor/cache';
import { ConcurrencyLimit, ResilienceAdviceModule, ResilienceControl } from 'nestjs-advisor/resilience';
import { deferred, fail, rejectionOf, sleep } from '../support/app.js';
import { follow, outcomesAfter, pass, times, useFakeTime } from '../support/fake-time.js';
import { methodsOf, never } from '../support/kinds.js';

const setup = () => ({ imports: [CacheAdviceModule.forRoot(), ResilienceAdviceModule.forRoot()] });

async function onFakeTime(...methods: [string, any[]][]) {
  const { app, calls } = await methodsOf(methods, setup());
  useFakeTime();
  return Object.assign(calls, { app });
}

describe('a job that schedules its own next run', () => {
  it.each([
    ['Exclusive', () => Exclusive()],
    ['ConcurrencyLimit', () => ConcurrencyLimit()],
    ['CacheEvict', () => CacheEvict({ name: 'jobs', all: true })],
    ['CacheTransaction', () => CacheTransaction()],
  ])('under %s still gets a timeout after many runs', async (_, decorator) => {
    const { calls } = await methodsOf(
      [
        ['Promise', [decorator()]],
        ['Promise', [TimeLimited({ ms: 5 })]],
      ],
      setup(),
    );
    const [job, limited] = calls;
    const last = deferred();
    const run = (left) =>
      job(() => (left > 0 ? void setImmediate(run, left - 1) : last.resolve(rejectionOf(limited(never)))));
    await run(12_000);
    expect((await last.promise).name).toBe('CallTimeoutError');
  });

  it('whose runs overlap uses one slot, and gives it back', async () => {
    const calls = await onFakeTime(['Promise', [ConcurrencyLimit({ limit: 3 })]]);
    const running = () => calls.app.get(ResilienceControl).limits()[0].running;
    const run = (left) => calls[0](() => (left > 0 && setTimeout(run, 2, left - 1), sleep(5)));
    void run(50);
    await pass(51);
    expect(running()).toBe(1);
    await pass(100);
    expect(running()).toBe(0);
  });
});

it("a time limit that ends a retry's wait releases no lock further out", async () => {
  const [pay, limited, retried] = await onFakeTime(
    ['Promise', [Exclusive()]],
    ['Observable', [TimeLimited({ ms: 20 })]],
    ['Observable', [Retryable({ delayMs: 1000 })]],
  );
  let [inside, most] = [0, 0];
  const work = async () => {
    most = Math.max(most, ++inside);
    await rejectionOf(limited(() => retried(() => fail())));
    await sleep(100);
    return inside--;
  };
  expect(await outcomesAfter(400, ...times(3, () => pay(work)))).toEqual([1, 1, 1]);
  expect(most).toBe(1);
});

describe('work that a time limit gives up on', () => {
  async function isLockFreeAfter(start) {
    const [pay, mail] = await onFakeTime(
      ['Promise', [Exclusive({ whenBusy: 'fail' })]],
      ['Promise', [TimeLimited({ ms: 10 })]],
    );
    const first = pay(() => (start(() => follow(mail(() => sleep(500)))), sleep(20)));
    await outcomesAfter(30, first);
    const [early] = await outcomesAfter(
      500,
      pay(() => true),
    );
    return [
      early,
      ...(await outcomesAfter(
        1,
        pay(() => true),
      )),
    ];
  }

  it('keeps the lock until it has ended', async () => {
    expect(await isLockFreeAfter((send) => send())).toEqual(['LockBusyError', true]);
  });

  it('does not keep the lock if it was detached', async () => {
    expect(await isLockFreeAfter(withoutSignal)).toEqual([true, true]);
  });

  it('keeps a lock that the detached work took itself', async () => {
    const [outer, mail] = await onFakeTime(
      ['Promise', [Exclusive()]],
      ['Promise', [Exclusive({ whenBusy: 'fail' }), TimeLimited({ ms: 10 })]],
    );
    await outcomesAfter(
      20,
      outer(() => void withoutSignal(() => follow(mail(() => sleep(500))))),
    );
    expect(
      await outcomesAfter(
        1,
        mail(() => true),
      ),
    ).toEqual(['LockBusyError']);
  });
});

it("withoutSignal stays inside its caller's lock and transaction", async () => {
  const [outer, locked, read] = await onFakeTime(
    ['Promise', [TimeLimited({ ms: 1000 }), Exclusive({ name: 'a' }), CacheTransaction()]],
    ['Promise', [Exclusive({ name: 'a', whenBusy: 'fail' })]],
    ['Promise', [Cacheable({ key: () => 1 })]],
  );
  const inside = async () => [
    currentSignal(),
    await read(() => 'first'),
    await read(() => 'second'),
    (await rejectionOf(locked(never))).message,
  ];
  expect(
    await outcomesAfter(
      1,
      outer(() => withoutSignal(inside)),
    ),
  ).toEqual([[undefined, 'first', 'second', expect.stringContaining('its own caller holds its lock')]]);
});

it("a background refresh leaves its caller's holds, and keeps the app's own variables", async () => {
  const tenant = new ContextVariable<string>();
  const [outer, read, limited] = await onFakeTime(
    ['Promise', [TimeLimited({ ms: 1000 }), Exclusive({ whenBusy: 'fail' })]],
    ['Promise', [Cacheable({ key: () => 1, ttlMs: 10, staleMs: 1000 })]],
    ['Promise', [TimeLimited({ ms: 5 })]],
  );
  await outcomesAfter(
    20,
    read(() => 'old'),
  );
  let seen;
  const refresh = () => ((seen = [tenant.get(), currentSignal()]), limited(never).catch(() => 'new'));
  const stale = tenant.run('north', () => outer(() => read(refresh).then((row) => sleep(8).then(() => row))));
  expect(await outcomesAfter(10, stale)).toEqual(['old']);
  expect(seen).toEqual(['north', undefined]);
  expect(
    await outcomesAfter(
      1,
      outer(() => read(never)),
    ),
  ).toEqual(['new']);
});

it("an event listener's abandoned work does not keep the lock of the call that it heard", async () => {
  const calls = await onFakeTime(
    ['Promise', [Exclusive({ whenBusy: 'fail' }), Retryable({ delayMs: 20 })]],
    ['Promise', [TimeLimited({ ms: 10 })]],
  );
  const [pay, alert] = calls;
  calls.app.get(Advisor).onEvent(({ type }) => type === 'retry' && follow(alert(never)));
  let runs = 0;
  expect(
    await outcomesAfter(
      30,
      pay(() => runs++ || fail()),
    ),
  ).toEqual([1]);
  expect(
    await outcomesAfter(
      1,
      pay(() => 'free'),
    ),
  ).toEqual(['free']);
});

it('a lock that abandoned work keeps is busy at once, also on an Observable method', async () => {
  const [pay, charge] = await onFakeTime(
    ['Observable', [Exclusive({ whenBusy: 'fail' })]],
    ['Promise', [TimeLimited({ ms: 20 })]],
  );
  await outcomesAfter(
    30,
    pay(() => charge(() => sleep(400))),
  );
  expect(await outcomesAfter(1, pay(never))).toEqual(['LockBusyError']);
});

it('a time limit reaches work that a limit in between has left running', async () => {
  const [top, limited] = await onFakeTime(
    ['Promise', [TimeLimited({ ms: 60 })]],
    ['Promise', [TimeLimited({ ms: 5000 })]],
  );
  let leaf;
  await outcomesAfter(
    60,
    top(() => limited(() => void (leaf = follow(limited(never)))).then(never)),
  );
  expect(leaf.error).toMatchObject({ name: 'CallTimeoutError', ms: 60 });
});

it('a time limit reaches the innermost of thousands of nested ones', async () => {
  const [top, limited] = await onFakeTime(
    ['Promise', [TimeLimited({ ms: 60 })]],
    ['Promise', [TimeLimited({ ms: 5000 })]],
  );
  let innermost;
  const descend = (left) =>
    limited(
      async () => (await null, left > 0 ? descend(left - 1) : ((innermost = currentSignal()), never())),
    );
  expect(
    await outcomesAfter(
      60,
      top(() => descend(3000)),
    ),
  ).toEqual(['CallTimeoutError']);
  expect(innermost.aborted).toBe(true);
});
