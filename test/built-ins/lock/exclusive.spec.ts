import { describe, expect, it } from '@jest/globals';
import { Controller, Get, Injectable, Module } from '@nestjs/common';
import { EventEmitter2, EventEmitterModule, OnEvent } from '@nestjs/event-emitter';
import fc from 'fast-check';
import {
  Advisor,
  AdviceUsageError,
  Exclusive,
  Fallback,
  LockBusyError,
  Retryable,
  TimeLimited,
} from 'nestjs-advisor';
import { CircuitBreaker } from 'nestjs-advisor/resilience';
import { firstValueFrom, lastValueFrom, Observable, Subject, timer, toArray } from 'rxjs';
import {
  boot,
  bootWith,
  deferred,
  events,
  fail,
  rejectionOf,
  serve,
  sleep,
  until,
} from '../../support/app.js';
import { follow, guarded, outcomesAfter, pass, times, useFakeTime } from '../../support/fake-time.js';
import { BAD_DURATIONS, methodOf, never, WAITING_KINDS } from '../../support/kinds.js';

const key = ({ args }) => args[1];
const taking = (ms: number, label?: string) => async () => {
  if (label) events.push(`${label} starts`);
  await sleep(ms);
  if (label) events.push(`${label} ends`);
  return label ?? 'done';
};

describe.each(WAITING_KINDS)('Exclusive on a method that gives a %s', (kind) => {
  it('runs calls one at a time, in order, also after a failure', async () => {
    const [call] = await guarded(kind, [Exclusive()]);
    const calls = [call(taking(30, 'a')), call(fail), call(taking(10, 'b')), call(taking(1, 'c'))];
    expect(await outcomesAfter(50, ...calls)).toEqual(['a', 'Error', 'b', 'c']);
    expect(events).toEqual(['a starts', 'a ends', 'b starts', 'b ends', 'c starts', 'c ends']);
  });

  it('runs other keys and other methods side by side, unless they share a name', async () => {
    const named = () => [Exclusive({ name: 'accounts', key })];
    const [one, two, three, four] = await guarded(
      kind,
      [Exclusive({ key })],
      [Exclusive({ key })],
      named(),
      named(),
    );
    const work = taking(10);
    const calls = [one(work, 1), one(work, 2), two(work, 1), three(work, 1), four(work, 2), four(work, 1)];
    expect(await outcomesAfter(10, ...calls)).toEqual([...times(5, () => 'done'), 'pending']);
  });

  it('gives up after waitMs, 10 seconds by default, and never runs the call later', async () => {
    const [quick, usual] = await guarded(kind, [Exclusive({ waitMs: 50 })], [Exclusive()]);
    void quick(taking(100));
    void usual(never);
    const [first, second] = [follow(quick(taking(1, 'late'))), follow(usual(taking(1)))];
    await pass(9999);
    expect(first.error).toBeInstanceOf(LockBusyError);
    expect(first.error.message).toMatch(/^Subject#run was not called.*after 50 ms.*"waitMs"/);
    expect([second.outcome, events]).toEqual(['pending', []]);
    await pass(1);
    expect(second.outcome).toBe('LockBusyError');
  });

  it.each([
    ['skip', undefined],
    ['fail', 'LockBusyError'],
  ] as const)(
    "with '%s' does not wait, and finds the lock free right after a call",
    async (whenBusy, outcome) => {
      const [call] = await guarded(kind, [Exclusive({ whenBusy })]);
      expect(
        await outcomesAfter(
          0,
          call(() => 1),
          call(() => 2),
        ),
      ).toEqual([1, outcome]);
      expect([await call(() => 3), await call(() => 4)]).toEqual([3, 4]);
    },
  );

  it("does not skip a LockBusyError of the method's own", async () => {
    const [call] = await guarded(kind, [Exclusive({ whenBusy: 'skip' })]);
    await expect(call(() => fail(new LockBusyError('Other#run')))).rejects.toThrow('Other#run');
  });

  it('says when the lock is held by its own caller, however far up', async () => {
    const [outer, middle] = await guarded(kind, [Exclusive({ waitMs: 20 })], [Exclusive()]);
    const nested = follow(outer(() => middle(() => outer(taking(1)))));
    await pass(20);
    expect(nested.error.message).toMatch(/its own caller holds its lock/);
    expect(await outcomesAfter(1, outer(taking(1)))).toEqual(['done']);
  });

  it.each([
    [{ waitMs: 20 }, 'raise "waitMs"'],
    [{ whenBusy: 'fail' }, `set "whenBusy" to 'wait'`],
  ] as const)('has a fix under %j for a holder that does not await the call', async (options, fix) => {
    const [call] = await guarded(kind, [Exclusive(options)]);
    let handler;
    void call(() => {
      handler = follow(call(taking(1)));
      return taking(50)();
    });
    await pass(50);
    expect(handler.error.message).toMatch(/its own caller holds its lock. If that caller awaits this call/);
    expect(handler.error.message).toContain(`If it does not, ${fix}.`);
  });

  it('does not blame a caller that has ended', async () => {
    const [call] = await guarded(kind, [Exclusive({ waitMs: 20 })]);
    let later;
    await call(() => void setTimeout(() => (later = follow(call(taking(1)))), 5));
    void call(never);
    await pass(30);
    expect(later.error.message).toMatch(/still held after 20 ms/);
  });

  it('lets a waiter leave when its time limit runs out', async () => {
    const named = () => Exclusive({ name: 'one' });
    const [call, limited] = await guarded(kind, [named()], [TimeLimited({ ms: 10 }), named()]);
    const calls = [call(taking(30)), limited(taking(1, 'left')), call(taking(1))];
    expect(await outcomesAfter(31, ...calls)).toEqual(['done', 'CallTimeoutError', 'done']);
    expect(events).toEqual([]);
  });

  it('reports waits and refusals by name, without the key', async () => {
    const { app, call } = await methodOf(kind, [Exclusive({ key, waitMs: 15 })]);
    const heard: unknown[] = [];
    app.get(Advisor).onEvent((event) => heard.push(event));
    useFakeTime();
    const calls = times(3, () => follow(call(taking(10), 'ann@example.com')));
    await pass(30);
    const about = { className: 'Subject', methodName: 'run', name: 'Subject#run' };
    expect(heard).toEqual([
      { type: 'lock-waited', ...about, waitedMs: 10 },
      { type: 'lock-rejected', ...about },
    ]);
    expect(calls[2].error.stack).not.toContain('ann@');
  });
});

describe('Exclusive', () => {
  it.each([
    ['outside', () => [TimeLimited({ ms: 10 }), Exclusive({ name: 'one' })]],
    ['inside', () => [Exclusive({ name: 'one' }), TimeLimited({ ms: 10 })]],
  ])('keeps the lock for work that outlives a time limit %s it', async (_where, stack) => {
    const [limited, call] = await guarded('Promise', stack(), [Exclusive({ name: 'one' })]);
    const calls = [limited(taking(50, 'a')), call(taking(1, 'b'))];
    expect(await outcomesAfter(10, ...calls)).toEqual(['CallTimeoutError', 'pending']);
    await pass(41);
    expect(events).toEqual(['a starts', 'a ends', 'b starts', 'b ends']);
  });

  it('does not start a call whose time is already up', async () => {
    const [limited, call] = await guarded('Promise', [TimeLimited({ ms: 10 })], [Exclusive()]);
    let late;
    follow(limited(() => sleep(20).then(() => (late = follow(call(taking(1, 'late')))))));
    await pass(30);
    expect([late.outcome, events]).toEqual(['CallTimeoutError', []]);
  });

  it('bounds the waiters of each key', async () => {
    const [call] = await guarded('Promise', [Exclusive({ key })]);
    const calls = times(10_002, () => follow(call(() => 'done', 'hot')));
    expect(await call(() => 'done', 'other')).toBe('done');
    await pass(0);
    expect(calls.filter(({ outcome }) => outcome === 'done')).toHaveLength(10_001);
    expect(calls.at(-1)!.error.message).toMatch(/10000 calls are waiting/);
  });

  it('makes an event handler that the holder sets off wait its turn', async () => {
    @Injectable()
    class Wallet {
      balance = 0;
      constructor(private readonly emitter: EventEmitter2) {}

      @Exclusive({ name: 'wallet' })
      async deposit() {
        const { balance } = this;
        this.emitter.emit('deposited');
        await sleep(10);
        this.balance = balance + 100;
      }

      @OnEvent('deposited')
      @Exclusive({ name: 'wallet' })
      async addBonus() {
        this.balance += 1;
        events.push('bonus');
      }
    }
    const { it: wallet } = await bootWith(Wallet, [], { imports: [EventEmitterModule.forRoot()] });
    await wallet.deposit();
    await until(() => events.length);
    expect(wallet.balance).toBe(101);
  });

  it('has one lock for a class that two modules provide, and none in common with another app', async () => {
    class Job {
      @Exclusive({ whenBusy: 'skip' })
      async run() {
        return sleep(5).then(() => 'ran');
      }
    }
    @Module({ providers: [{ provide: 'other', useClass: Job }] })
    class Other {}
    const [app, second] = [await boot([Job], { imports: [Other] }), await boot([Job])];
    const jobs = [app.get(Job), app.get('other'), second.get(Job)];
    expect(await Promise.all(jobs.map((job) => job.run()))).toEqual(['ran', undefined, 'ran']);
  });

  it('refuses waiters when the app closes, and lets the holder finish', async () => {
    const { app, call } = await methodOf('Promise', [Exclusive()]);
    const work = deferred();
    const [holder, waiter] = [call(() => work.promise), rejectionOf(call(taking(1, 'late')))];
    await app.close();
    expect((await waiter).message).toMatch(/the app shut down/);
    work.resolve('done');
    expect([await holder, events]).toEqual(['done', []]);
  });

  it('answers 409 over HTTP, and names nothing', async () => {
    const work = deferred();
    @Controller()
    class Reports {
      @Get()
      @Exclusive({ whenBusy: 'fail' })
      async build() {
        events.push('building');
        return work.promise;
      }
    }
    const { get } = await serve([], { controllers: [Reports] });
    const first = get('/');
    await until(() => events.length);
    const { status, body } = await get('/');
    work.resolve('done');
    expect([status, body, (await first).body]).toEqual([
      409,
      { statusCode: 409, message: 'Conflict' },
      'done',
    ]);
  });

  it('never overlaps, and leaves each lock free, whatever the calls do', async () => {
    const stacks = () => [
      [Exclusive({ name: 'n', key, waitMs: 12 })],
      [Exclusive({ name: 'n', key, whenBusy: 'fail' })],
      [Exclusive({ name: 'n', key, whenBusy: 'skip' })],
      [TimeLimited({ ms: 6 }), Exclusive({ name: 'n', key })],
      [Exclusive({ name: 'n', key }), TimeLimited({ ms: 3 })],
    ];
    const methods = await guarded('Promise', ...stacks());
    const step = fc.record({
      method: fc.nat(4),
      id: fc.nat(1),
      at: fc.nat(12),
      ms: fc.nat(8),
      fails: fc.boolean(),
    });
    const property = fc.asyncProperty(fc.array(step, { minLength: 4, maxLength: 12 }), async (steps) => {
      const running = [0, 0];
      let most = 0;
      const calls = steps.map(async ({ method, id, at, ms, fails }) => {
        await sleep(at);
        return methods[method](async () => {
          most = Math.max(most, ++running[id]);
          await sleep(ms);
          running[id]--;
          if (fails) fail();
        }, id);
      });
      expect(await outcomesAfter(200, ...calls)).not.toContain('pending');
      expect(most).toBe(1);
      expect(await Promise.all([0, 1].map((id) => methods[1](() => id, id)))).toEqual([0, 1]);
    });
    await fc.assert(property, { seed: 24, numRuns: 60 });
  });

  it.each([
    [{ name: '' }, /"name" must be/],
    [{ key: 'id' }, /"key" must be/],
    [{ key: async () => 1 }, /"key" must be a synchronous function/],
    [{ whenBusy: 'queue' }, /"whenBusy" must be one of/],
    [{ wait: 5 }, /no option "wait"/],
    ...BAD_DURATIONS.map((waitMs) => [{ waitMs }, /"waitMs" must be/]),
  ] as [any, RegExp][])('fails the bootstrap for %j', async (options, message) => {
    await expect(methodOf('Promise', [Exclusive(options)])).rejects.toThrow(message);
  });

  it('fails the bootstrap on a synchronous method', async () => {
    await expect(methodOf('sync', [Exclusive()])).rejects.toThrow(/Exclusive.*has to wait/s);
  });
});

describe('the key of Exclusive', () => {
  class Ref {
    constructor(readonly id: number) {}
  }
  const long = 'x'.repeat(100_000);
  const share = async (one, other) => {
    const [call] = await guarded('Promise', [Exclusive({ key, whenBusy: 'skip' })]);
    const [, second] = await outcomesAfter(1, call(taking(1), one), call(taking(1), other));
    return second === undefined;
  };

  it.each([
    ['a number and its text', 1, '1'],
    ['a bigint and a number', 1n, 1],
    ['a large bigint and its text', 2n ** 70n, String(2n ** 70n)],
    ['equal lists', ['a', 1], ['a', '1']],
    ['objects in any order', { a: 1, b: 2 }, { b: '2', a: 1 }],
    ['an instance and its literal', new Ref(1), { id: 1 }],
    ['equal dates', new Date(5), new Date(5)],
    ['equal long texts', long, `${long}`],
    ['null', null, null],
  ])('is one for %s', async (_title, one, other) => {
    expect(await share(one, other)).toBe(true);
  });

  it.each([
    ['objects that differ', { id: 1 }, { id: 2 }],
    ['lists that join to one text', ['a,b', 'c'], ['a', 'b,c']],
    ['bigints that round to one number', 2n ** 70n, 2n ** 70n + 1n],
    ['long texts that differ at the end', `${long}a`, `${long}b`],
    ['an empty text and 0', '', 0],
  ])('differs for %s', async (_title, one, other) => {
    expect(await share(one, other)).toBe(false);
  });

  it.each([
    ['undefined', undefined],
    ['a function', () => 'secret'],
    ['an instance of Promise', Promise.resolve('secret')],
  ])('fails the call if it is %s', async (given, value) => {
    const { call } = await methodOf('Promise', [Exclusive({ key })]);
    const error = await rejectionOf(call(taking(1, 'ran'), value));
    expect(error).toBeInstanceOf(AdviceUsageError);
    expect(error.message).toContain(`The "key" of Exclusive on Subject#run gave ${given}`);
    expect(events).toEqual([]);
  });

  it('fails the call if it throws', async () => {
    const { call } = await methodOf('Promise', [Exclusive({ key: () => fail() })]);
    await expect(call(taking(1))).rejects.toThrow('boom');
  });
});

describe('Exclusive on a stream', () => {
  class Feed {
    readonly values = new Subject<number>();

    @Exclusive()
    watch(label: string): Observable<number> {
      events.push(label);
      return this.values;
    }

    @Exclusive({ whenBusy: 'fail' })
    tick(): Observable<number> {
      return timer(1, 1);
    }
  }

  it('holds the lock from the subscription until its end, and drops a waiter that unsubscribes', async () => {
    const { it: feed, logs } = await bootWith(Feed);
    feed.watch('never subscribed');
    const first = feed.watch('first').subscribe();
    feed.watch('left').subscribe().unsubscribe();
    const last = lastValueFrom(feed.watch('last').pipe(toArray()));
    feed.values.next(1);
    await sleep();
    expect(events).toEqual(['first']);
    first.unsubscribe();
    await sleep();
    feed.values.next(2);
    feed.values.complete();
    expect([await last, events, logs.at('warn')]).toEqual([[2], ['first', 'last'], []]);
  });

  it('is free for a subscriber that has just left', async () => {
    const { it: feed } = await bootWith(Feed);
    expect([await firstValueFrom(feed.tick()), await firstValueFrom(feed.tick())]).toEqual([0, 0]);
  });
});

it('Exclusive awaits a lazy query, so that it runs under the lock', async () => {
  class Rows {
    @Exclusive()
    update(label: string): Promise<string> {
      return { then: (resolve) => taking(5, label)().then(resolve) } as any;
    }
  }
  const { it: rows } = await bootWith(Rows);
  expect(await Promise.all([rows.update('a'), rows.update('b')])).toEqual(['a', 'b']);
  expect(events).toEqual(['a starts', 'a ends', 'b starts', 'b ends']);
});

describe('a LockBusyError', () => {
  const named = () => Exclusive({ name: 'one', whenBusy: 'fail' });

  it('is retried, answered by a fallback, and opens no circuit', async () => {
    const [holder, retried, answered, broken] = await guarded(
      'Promise',
      [named()],
      [Retryable({ delayMs: 20 }), named()],
      [Fallback({ use: () => 'fallback' }), named()],
      [CircuitBreaker({ failures: 1 }), named()],
    );
    const calls = [holder(taking(10)), ...[retried, answered, broken].map((call) => call(taking(1)))];
    expect(await outcomesAfter(30, ...calls)).toEqual(['done', 'done', 'fallback', 'LockBusyError']);
    expect(await outcomesAfter(1, broken(taking(1)))).toEqual(['done']);
  });
});
