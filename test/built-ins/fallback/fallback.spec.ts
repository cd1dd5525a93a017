import { describe, expect, it } from '@jest/globals';
import { BadGatewayException, NotFoundException } from '@nestjs/common';
import { Advise, CallbackError, Fallback, Loggable, Retryable, TimeLimited } from 'nestjs-advisor';
import { Cacheable, CacheAdviceModule } from 'nestjs-advisor/cache';
import { CircuitBreaker } from 'nestjs-advisor/resilience';
import { concat, lastValueFrom, Observable, of, throwError, toArray } from 'rxjs';
import { adviceWith, bootWith, events, fail, rejectionOf, sleep } from '../../support/app.js';
import { guarded, outcomesAfter } from '../../support/fake-time.js';
import { KINDS, methodOf, never, WAITING_KINDS } from '../../support/kinds.js';

const spare = () => 'spare';

describe.each(KINDS)('@Fallback on a %s method', (kind) => {
  it('answers a failure from the call and the error, and leaves a result alone', async () => {
    const use = ({ args }, error) => `${args[1]} ${error.message}`;
    const { call, logs } = await methodOf(kind, [Fallback({ use })]);
    expect([await call(() => fail(), 'after'), await call(() => 1)]).toEqual(['after boom', 1]);
    expect(logs.matching(/boom/)).toEqual([expect.stringContaining('Fallback has answered 1 failure')]);
  });

  it.each([[undefined], [null], [0], ['text'], [[1, 2]]])('answers with %j as one value', async (answer) => {
    const { call } = await methodOf(kind, [Fallback({ use: () => answer })]);
    expect(await call(() => fail(new BadGatewayException()))).toBe(answer);
  });

  it('lets a 4xx and an AdvisorError pass', async () => {
    const Broken = adviceWith({ after: () => fail() });
    const { call } = await methodOf(kind, [Fallback({ use: spare }), Advise(Broken)], [Broken]);
    for (const error of [new NotFoundException(), Object.assign(new Error(), { response: { status: 403 } })])
      expect(await rejectionOf(call(() => fail(error)))).toBe(error);
    await expect(call(() => 1)).rejects.toThrow(CallbackError);
  });

  it('lets `when` replace that rule', async () => {
    const when = (error) => error instanceof NotFoundException;
    const { call } = await methodOf(kind, [Fallback({ use: spare, when })]);
    expect(await call(() => fail(new NotFoundException()))).toBe('spare');
    await expect(call(() => fail())).rejects.toThrow('boom');
  });

  it("keeps the method's error if `when` throws, and reports that", async () => {
    const when = () => fail(new Error('bad rule'));
    const { call, logs } = await methodOf(kind, [Fallback({ use: spare, when })]);
    await expect(call(() => fail())).rejects.toThrow('boom');
    expect(logs.matching(/when of Fallback on Subject#run.*bad rule/)).toHaveLength(1);
  });

  it('fails with what `use` throws, and asks it once', async () => {
    const own = new Error('own');
    const { call } = await methodOf(kind, [Fallback({ use: () => (events.push('use'), fail(own)) })]);
    expect(await rejectionOf(call(() => fail()))).toBe(own);
    expect(events).toEqual(['use']);
  });

  it('shows the failure to a @Loggable below it', async () => {
    const { call, logs } = await methodOf(kind, [Fallback({ use: spare }), Loggable()]);
    expect([await call(() => fail()), logs.matching(/boom/).length]).toEqual(['spare', 2]);
  });

  it.each([{}, { use: 'spare' }, { use: spare, when: true }])('refuses %j at bootstrap', async (options) => {
    await expect(methodOf(kind, [Fallback(options as any)])).rejects.toThrow(/Subject#run.*(use|when)/s);
  });
});

describe.each(WAITING_KINDS)('@Fallback on a %s method', (kind) => {
  it('waits for an async answer', async () => {
    const { call } = await methodOf(kind, [Fallback({ use: () => sleep(1).then(spare) })]);
    expect(await call(() => fail())).toBe('spare');
  });

  it('answers once the retries have run out of time, and while the circuit is open', async () => {
    const [call] = await guarded(kind, [
      Fallback({ use: (_, error) => (error as Error).name }),
      CircuitBreaker({ failures: 1 }),
      Retryable(),
      TimeLimited({ ms: 10 }),
    ]);
    const work = () => (events.push('attempt'), never());
    const answered = () => call(work).then((name) => `for ${name}`);
    expect(await outcomesAfter(500, answered())).toEqual(['for CallTimeoutError']);
    expect([await outcomesAfter(0, answered()), events.length]).toEqual([['for CircuitOpenError'], 3]);
  });
});

it('the answer of a @Fallback above @Cacheable is not cached', async () => {
  const { call } = await methodOf(
    'Promise',
    [Fallback({ use: spare }), Cacheable({ key: () => 'all' })],
    [],
    {
      imports: [CacheAdviceModule.forRoot()],
    },
  );
  expect([await call(() => fail()), await call(() => 1), await call(() => fail())]).toEqual(['spare', 1, 1]);
});

describe('@Fallback on a stream', () => {
  class Feed {
    @Fallback({ use: ({ args: [answer] }) => answer })
    values(_answer): Observable<unknown> {
      return concat(
        of(1),
        throwError(() => new Error('boom')),
      );
    }

    @Fallback({ use: spare })
    throwsAtOnce(): Observable<unknown> {
      return fail();
    }

    @Fallback({ use: spare })
    rejectsAtOnce(): Promise<unknown> {
      return fail();
    }

    @Fallback({ use: ({ args: [answer] }) => answer })
    *items(_answer, error = new Error('boom')) {
      try {
        events.push(yield 1);
        throw error;
      } finally {
        events.push('closed');
      }
    }

    @Fallback({ use: ({ args: [answer] }) => answer })
    async *pages(_answer) {
      yield 1;
      fail();
    }
  }
  const feed = async () => (await bootWith(Feed)).it;

  it.each([
    ['an Observable', of(2, 3), [1, 2, 3]],
    ['a Promise of an Observable', Promise.resolve(of(2, 3)), [1, 2, 3]],
    ['an array', [2, 3], [1, [2, 3]]],
  ])('goes on after the values so far with %s', async (_, answer, values) => {
    expect(await lastValueFrom((await feed()).values(answer).pipe(toArray()))).toEqual(values);
  });

  it('unsubscribes from the answer when the subscriber leaves', async () => {
    const answer = new Observable(() => () => events.push('left'));
    const subscription = (await feed()).values(answer).subscribe();
    await sleep();
    subscription.unsubscribe();
    expect(events).toEqual(['left']);
  });

  it('keeps the declared kind of result when the method throws before it has one', async () => {
    const service = await feed();
    expect(await lastValueFrom(service.throwsAtOnce())).toBe('spare');
    await expect(service.rejectsAtOnce()).resolves.toBe('spare');
  });

  it('goes on with the items of an iterable, and passes on what the consumer sends', async () => {
    const items = (await feed()).items(new Set([2, 3]));
    expect([items.next().value, items.next('sent').value, ...items]).toEqual([1, 2, 3]);
    expect(events).toEqual(['sent', 'closed']);
  });

  it('closes a generator that is left early, and lets its 4xx pass', async () => {
    const service = await feed();
    const [first] = service.items([2]);
    expect([first, events]).toEqual([1, ['closed']]);
    expect(() => [...service.items([2], new NotFoundException())]).toThrow(NotFoundException);
  });

  it.each([
    ['an array', () => [2]],
    ['a Promise of an array', async () => [2]],
    [
      'an async generator',
      async function* () {
        yield 2;
      },
    ],
  ])('goes on in an async generator with %s', async (_, answer) => {
    const pages: unknown[] = [];
    for await (const page of (await feed()).pages(answer())) pages.push(page);
    expect(pages).toEqual([1, 2]);
  });
});
