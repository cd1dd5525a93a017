import { describe, expect, it } from '@jest/globals';
import { bulkhead, handleAll, retry } from 'cockatiel';
import { Advise, Exclusive, Retryable, TimeLimited } from 'nestjs-advisor';
import { Cacheable, CacheAdviceModule } from 'nestjs-advisor/cache';
import {
  CircuitBreaker,
  ConcurrencyLimit,
  ResilienceAdviceModule,
  Resilient,
} from 'nestjs-advisor/resilience';
import { adviceWith, fail, sleep } from '../support/app.js';
import { guarded, outcomesAfter, pass, times, useFakeTime } from '../support/fake-time.js';
import { methodsOf, never, WAITING_KINDS } from '../support/kinds.js';

/** A user's own lock, which says nothing of what it holds. */
function ownLock() {
  let last: Promise<unknown> = Promise.resolve();
  return adviceWith({ aroundRun: (call) => (last = last.catch(() => {}).then(() => call.run())) });
}

describe.each(WAITING_KINDS)('a %s call that holds something', (kind) => {
  /** `order` has the guard, and `product` has it below a cache. */
  async function shop(guard, providers: any[] = []) {
    const { calls } = await methodsOf(
      [
        [kind, [guard]],
        [kind, [Cacheable({ key: () => 7 }), guard]],
      ],
      {
        imports: [
          ResilienceAdviceModule.forRoot(),
          CacheAdviceModule.forRoot(),
          { module: class Own {}, global: true, providers, exports: providers },
        ],
      },
    );
    useFakeTime();
    return calls;
  }

  it('does not join a read that is queued for its slot', async () => {
    const [order, product] = await shop(ConcurrencyLimit({ name: 'api', limit: 4 }));
    const orders = times(4, () => order(() => sleep(10).then(() => product(() => 'product'))));
    expect(
      await outcomesAfter(
        50,
        ...orders,
        product(() => 'product'),
      ),
    ).toEqual(times(5, () => 'product'));
  });

  it("does not join a read that waits for its circuit's trial", async () => {
    const [order, product] = await shop(CircuitBreaker({ name: 'api', failures: 1, halfOpenAfterMs: 1000 }));
    await outcomesAfter(1001, order(fail));
    const trial = order(() => sleep(10).then(() => product(() => 'product')));
    expect(
      await outcomesAfter(
        50,
        trial,
        product(() => 'product'),
      ),
    ).toEqual(['product', 'product']);
  });

  it.each(
    [
      ['a bulkhead', () => [Resilient(bulkhead(1, 10)), []]],
      ["a user's lock", (Lock = ownLock()) => [Advise(Lock), [Lock]]],
    ].map(([name, make]: any) => [name, () => make()]),
  )('does not join a read that waits for %s', async (_, make) => {
    const [guard, providers] = make();
    const imports = [
      ResilienceAdviceModule.forRoot(),
      CacheAdviceModule.forRoot(),
      { module: class Own {}, global: true, providers, exports: providers },
    ];
    const { calls } = await methodsOf(
      [
        [kind, [guard]],
        [kind, [Cacheable({ key: () => 7 })]],
      ],
      { imports },
    );
    const [locked, product] = calls;
    useFakeTime();
    const holder = locked(() => sleep(10).then(() => product(() => 'own run')));
    expect(
      await outcomesAfter(
        50,
        holder,
        product(() => locked(() => 'first run')),
      ),
    ).toEqual(['own run', 'first run']);
  });

  it.each([
    ['under one slot', () => ConcurrencyLimit(), (order, read) => order(() => Promise.all([read(), read()]))],
    [
      'under closed circuits',
      () => CircuitBreaker(),
      (order, read) => Promise.all([order(read), order(read)]),
    ],
    [
      'with a caller who holds nothing',
      () => ConcurrencyLimit(),
      (order, read) => Promise.all([order(read), sleep(1).then(read)]),
    ],
  ])('still shares a read %s', async (_, guard, readTwice) => {
    const [order, product] = await shop(guard());
    let runs = 0;
    const read = () => product(() => sleep(10).then(() => ++runs));
    expect(await outcomesAfter(50, readTwice(order, read))).toEqual([[1, 1]]);
    expect(runs).toBe(1);
  });
});

describe.each(WAITING_KINDS)("a caller's time limit around a circuit, on a %s method,", (kind) => {
  const breaker = () => [TimeLimited({ ms: 250 }), CircuitBreaker({ failures: 2 })];

  it.each([
    ['attempts ran out their own time', () => [Retryable({ delayMs: 1 }), TimeLimited({ ms: 100 })], never],
    ['an attempt failed before the wait', () => [Retryable({ delayMs: 1000 })], () => fail()],
    [
      "a policy's attempts ran out their time",
      () => [Resilient(retry(handleAll, { maxAttempts: 5 })), TimeLimited({ ms: 100 })],
      never,
    ],
  ])('counts a call whose %s', async (_, inner, body) => {
    const [call] = await guarded(kind, [...breaker(), ...inner()]);
    for (const _time of [1, 2]) expect(await outcomesAfter(260, call(body))).toEqual(['CallTimeoutError']);
    expect(await outcomesAfter(1, call(body))).toEqual(['CircuitOpenError']);
  });

  it('does not count a call whose first attempt it cut short', async () => {
    const [call] = await guarded(kind, [...breaker(), Retryable(), TimeLimited({ ms: 1000 })]);
    for (const _time of [1, 2, 3])
      expect(await outcomesAfter(260, call(never))).toEqual(['CallTimeoutError']);
    await pass(1);
    expect(
      await outcomesAfter(
        1,
        call(() => 'up'),
      ),
    ).toEqual(['up']);
  });
});

it.each(WAITING_KINDS)(
  'timeouts in the queue of a busy lock open no circuit, on a %s method',
  async (kind) => {
    const lock = () => Exclusive({ name: 'account' });
    const [holder, call] = await guarded(
      kind,
      [lock()],
      [CircuitBreaker({ failures: 1 }), TimeLimited({ ms: 20 }), lock()],
    );
    expect(
      await outcomesAfter(
        200,
        holder(() => sleep(100).then(() => 'held')),
        call(never),
      ),
    ).toEqual(['held', 'CallTimeoutError']);
    expect(
      await outcomesAfter(
        1,
        call(() => 'up'),
      ),
    ).toEqual(['up']);
  },
);
