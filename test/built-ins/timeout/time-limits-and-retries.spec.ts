import { afterEach, describe, expect, it, jest } from '@jest/globals';
import { BadRequestException, Controller, Get, HttpException } from '@nestjs/common';
import {
  Advise,
  Auditable,
  Loggable,
  CallbackError,
  CallRetrier,
  CallTimeoutError,
  currentSignal,
  Retryable,
  TimeLimited,
  TimeLimiter,
} from 'nestjs-advisor';
import { AsyncLocalStorage } from 'node:async_hooks';
import { getEventListeners } from 'node:events';
import { lastValueFrom, Observable, of, Subject, throwError } from 'rxjs';
import { adviceWith, boot, bootWith, events, fail, rejectionOf, serve, sleep } from '../../support/app.js';
import { BAD_DURATIONS, KINDS, methodOf, never, WAITING_KINDS } from '../../support/kinds.js';

afterEach(() => void jest.useRealTimers());

/** Runs the work on a fake clock, to its end, and says when that was. */
async function timed(work) {
  jest.useFakeTimers({ now: 0, doNotFake: ['nextTick'] });
  const ending = Promise.allSettled([work()]).then(([settled]: any) => ({
    ...settled,
    at: Date.now(),
    timers: jest.getTimerCount(),
  }));
  await jest.runAllTimersAsync();
  return ending;
}

describe.each(WAITING_KINDS)('@TimeLimited on a %s method', (kind) => {
  it('passes on what comes in time, and leaves no timer', async () => {
    const { call } = await methodOf(kind, [TimeLimited({ ms: 50 })]);
    expect(await timed(() => call(() => sleep(49).then(() => 'ok')))).toMatchObject({
      value: 'ok',
      timers: 0,
    });
    expect(await timed(() => call(fail))).toMatchObject({ reason: new Error('boom'), timers: 0 });
  });

  it('fails what does not, and aborts the signal below it', async () => {
    const { call } = await methodOf(kind, [TimeLimited()], [], { options: { timeLimited: { ms: 50 } } });
    let signal;
    const { reason, at } = await timed(() =>
      call(async () => (await sleep(1), (signal = currentSignal()), never())),
    );
    expect(reason).toBeInstanceOf(CallTimeoutError);
    expect(reason).toMatchObject({ className: 'Subject', methodName: 'run', ms: 50 });
    expect([at, signal.reason, currentSignal()]).toEqual([50, reason, undefined]);
  });

  it.each([
    [20, 90],
    [90, 20],
  ])('takes the earlier of %d ms around %d ms', async (outer, inner) => {
    const { call } = await methodOf(kind, [TimeLimited({ ms: outer }), TimeLimited({ ms: inner })]);
    let signal;
    const ending = await timed(() => call(() => ((signal = currentSignal()), never())));
    expect(ending).toMatchObject({ at: 20, timers: 0, reason: { ms: 20 } });
    expect(signal.aborted).toBe(true);
  });

  it('leaves no listener on an outer signal', async () => {
    const inner = await methodOf(kind, [TimeLimited({ ms: 1000 })]);
    const outer = await methodOf(kind, [TimeLimited({ ms: 1000 })]);
    const listeners = await outer.call(async () => {
      await Promise.all(Array.from({ length: 20 }, () => inner.call(() => 1)));
      return getEventListeners(currentSignal()!, 'abort');
    });
    expect(listeners).toEqual([]);
  });

  it.each([...BAD_DURATIONS, 0, undefined])('refuses ms: %p', async (ms) => {
    await expect(methodOf(kind, [TimeLimited({ ms })])).rejects.toThrow(
      /TimeLimited on Subject#run.*"ms" must be/,
    );
  });
});

describe('@TimeLimited', () => {
  it('refuses a synchronous method', async () => {
    await expect(methodOf('sync', [TimeLimited({ ms: 1 })])).rejects.toThrow(
      /Subject#run.*Make the method async/,
    );
  });

  it('logs a late rejection, unless the work only obeyed the signal', async () => {
    const { call, logs } = await methodOf('Promise', [TimeLimited({ ms: 5 })]);
    await timed(() => call(() => sleep(10).then(() => currentSignal()!.throwIfAborted())));
    await timed(() => call(() => sleep(10).then(() => fail())));
    expect(logs.at('warn')).toEqual(['Subject#run failed after its time limit, with Error: boom']);
  });

  it('unsubscribes an Observable, times each subscription, and keeps its signal from the subscriber', async () => {
    class Feed {
      @TimeLimited({ ms: 30 }) watch(): Observable<unknown> {
        return new Observable(
          (subscriber) => (subscriber.next(currentSignal()!.aborted), () => void events.push('stopped')),
        );
      }
    }
    const feed = (await bootWith(Feed)).it.watch();
    for (const _time of [1, 2]) {
      const watch = () =>
        new Promise((_, error) =>
          feed.subscribe({ next: (aborted) => events.push(`${aborted} ${currentSignal()}`), error }),
        );
      expect(await timed(watch)).toMatchObject({ at: 30, reason: expect.any(CallTimeoutError) });
      expect(events.splice(0)).toEqual(['false undefined', 'stopped']);
    }
    feed.subscribe().unsubscribe();
    expect(jest.getTimerCount()).toBe(0);
  });

  it('is a 504 over HTTP that names nothing internal', async () => {
    @Controller()
    class Routes {
      @Get() async get() {
        await never();
      }
    }
    const options = { pointcuts: [{ advice: TimeLimiter, options: { ms: 5 }, classes: [Routes] }] };
    const { status, body } = await (await serve([], { controllers: [Routes], options })).get('/');
    expect([status, body]).toEqual([504, { statusCode: 504, message: 'Gateway Timeout' }]);
  });

  it('costs an app that does not use it no AsyncLocalStorage', async () => {
    const run = jest.spyOn(AsyncLocalStorage.prototype, 'run');
    await (
      await methodOf('Promise', [Loggable(), Auditable(), Retryable({ delayMs: 0 })])
    ).call(failingTimes(1));
    expect(run).not.toHaveBeenCalled();
    await (await methodOf('Promise', [TimeLimited({ ms: 1000 })])).call(() => 1);
    expect(run).toHaveBeenCalled();
    run.mockRestore();
  });

  it('in a hook is a failure of that hook', async () => {
    const slow = await methodOf('Promise', [TimeLimited({ ms: 1 })]);
    const Waits = adviceWith({ after: () => slow.call(never) });
    await expect((await methodOf('Promise', [Advise(Waits)], [Waits])).call(() => 1)).rejects.toThrow(
      CallbackError,
    );
  });
});

describe.each(['on a class', 'in a pointcut'])('TimeLimited %s', (place) => {
  async function limited() {
    class Reports {
      findAll(work): Promise<number[]> {
        return work();
      }
      async load(work) {
        return work();
      }
      helper(work) {
        return work();
      }
      *pages() {
        yield 1;
      }
    }
    if (place === 'on a class') TimeLimited({ ms: 50 })(Reports);
    const pointcut = { advice: TimeLimiter, options: { ms: 50 }, classes: [Reports] };
    return bootWith(Reports, [], { options: { pointcuts: place === 'on a class' ? [] : [pointcut] } });
  }

  it.each(['findAll', 'load', 'helper'])('limits %s when it gives a promise', async (method) => {
    const { it: reports } = await limited();
    expect(await timed(() => reports[method](async () => [1]))).toMatchObject({ value: [1], timers: 0 });
    let signal;
    const ending = await timed(() => reports[method](() => ((signal = currentSignal()), never())));
    expect(ending).toMatchObject({ at: 50, reason: expect.any(CallTimeoutError) });
    expect(signal.aborted).toBe(true);
  });

  it.each([
    ['an Observable', lastValueFrom, () => new Observable(() => {})],
    ['a lazy query', (query) => query, () => ({ then() {} })],
  ])('limits %s that was not declared', async (_, run: any, make) => {
    const { it: reports } = await limited();
    const ending = await timed(() => run(reports.helper(make)));
    expect(ending).toMatchObject({ at: 50, reason: expect.any(CallTimeoutError) });
  });

  it('lets other calls pass as they are, and leaves no timer', async () => {
    const { it: reports, logs } = await limited();
    const subject = new Subject();
    jest.useFakeTimers();
    expect(reports.helper(() => 1)).toBe(1);
    expect(reports.helper(() => subject)).toBe(subject);
    expect(() => reports.helper(fail)).toThrow('boom');
    expect([...reports.pages()]).toEqual([1]);
    expect([jest.getTimerCount(), logs.at('warn')]).toEqual([0, []]);
  });
});

const failingTimes = (times, error = () => new Error('flaky')) =>
  jest.fn(() => (times-- > 0 ? fail(error()) : 'ok'));

describe.each(KINDS)('@Retryable on a %s method', (kind) => {
  const retrying = (options = {}) => methodOf(kind, [Retryable({ delayMs: 0, ...options })]);

  it('counts the first call, tells onRetry, and rethrows the last error as it is', async () => {
    const onRetry = jest.fn();
    const { call } = await retrying({ attempts: 3, onRetry });
    expect(await call(failingTimes(2))).toBe('ok');
    expect(onRetry.mock.calls.map(([, attempt]) => attempt)).toEqual([1, 2]);
    const body = failingTimes(9);
    expect(await rejectionOf(call(body))).toBe(body.mock.results[2].value);
    expect(body).toHaveBeenCalledTimes(3);
  });

  it.each([
    [400, 1],
    [404, 1],
    [408, 3],
    [429, 3],
    [503, 3],
  ])('runs a method that answers %d %d times', async (status, times) => {
    const body = failingTimes(9, () => new HttpException('no', status));
    await rejectionOf((await retrying()).call(body));
    expect(body).toHaveBeenCalledTimes(times);
  });

  it('lets when decide, and survives a when or onRetry that fails', async () => {
    const picky = await retrying({
      when: (error) => error instanceof BadRequestException,
      onRetry: async () => fail(),
    });
    expect(await picky.call(failingTimes(1, () => new BadRequestException()))).toBe('ok');
    await expect(picky.call(failingTimes(1))).rejects.toThrow('flaky');
    expect(picky.logs.at('error')).toEqual([expect.stringContaining('onRetry of Retryable on Subject#run')]);
    const broken = await retrying({ when: () => fail() });
    await expect(broken.call(failingTimes(1))).rejects.toThrow('flaky');
    expect(broken.logs.at('error')).toHaveLength(1);
  });
});

describe.each(WAITING_KINDS)('@Retryable waiting on a %s method', (kind) => {
  async function startsOf(decorators, body = failingTimes(99)) {
    const { call } = await methodOf(kind, decorators);
    const starts: number[] = [];
    return { starts, ...(await timed(() => call(() => (starts.push(Date.now()), body())))) };
  }

  it.each([
    [{}, [0, 100, 300]],
    [{ attempts: 4, delayMs: 10, backoff: 'fixed' }, [0, 10, 20, 30]],
    [{ attempts: 5, delayMs: 10, backoff: 3, maxDelayMs: 50 }, [0, 10, 40, 90, 140]],
  ])('follows %j', async (options: any, starts) => {
    expect((await startsOf([Retryable(options)])).starts).toEqual(starts);
  });

  it('waits between half and all of the delay with jitter', async () => {
    const { starts } = await startsOf([Retryable({ attempts: 30, delayMs: 100, backoff: 1, jitter: true })]);
    const waits = starts.slice(1).map((start, index) => start - starts[index]);
    expect(waits.filter((wait) => wait < 50 || wait > 100)).toEqual([]);
    expect(new Set(waits).size).toBeGreaterThan(1);
  });

  it('gives each attempt a fresh limit when written above TimeLimited', async () => {
    const ending = await startsOf(
      [Retryable({ delayMs: 10, backoff: 1 }), TimeLimited({ ms: 50 })],
      jest.fn(never) as any,
    );
    expect(ending).toMatchObject({ starts: [0, 60, 120], at: 170, reason: expect.any(CallTimeoutError) });
  });

  it('shares one limit when written below it, and stops in its sleep', async () => {
    const ending = await startsOf([
      TimeLimited({ ms: 50 }),
      Retryable({ attempts: 9, delayMs: 40, backoff: 1 }),
    ]);
    expect(ending).toMatchObject({
      starts: [0, 40],
      at: 50,
      timers: 0,
      reason: expect.any(CallTimeoutError),
    });
  });
});

describe('@Retryable', () => {
  it('calls the method anew for each attempt, whatever it turns out to return', async () => {
    class Client {
      calls = 0;
      observable() {
        return ++this.calls % 2 ? throwError(() => new Error()) : of('ok');
      }
      promise() {
        return ++this.calls % 2 ? Promise.reject(new Error()) : Promise.resolve('ok');
      }
    }
    const options = { retryable: { delayMs: 0 }, pointcuts: [{ advice: CallRetrier, classes: [Client] }] };
    const { it: client } = await bootWith(Client, [], { options });
    expect([await lastValueFrom(client.observable()), await client.promise(), client.calls]).toEqual([
      'ok',
      'ok',
      4,
    ]);
  });

  it.each([
    ...BAD_DURATIONS.flatMap((value) => [{ delayMs: value }, { maxDelayMs: value }]),
    ...[{ attempts: 0 }, { attempts: 1.5 }, { backoff: 0.5 }, { jitter: 0.5 }, { when: async () => true }],
  ])('refuses %p', async (options) => {
    await expect(methodOf('Promise', [Retryable(options)])).rejects.toThrow(
      `"${Object.keys(options)[0]}" must be`,
    );
  });

  it('refuses a delay on a synchronous method, and a generator', async () => {
    class Pages {
      @Retryable() *read() {}
    }
    await expect(methodOf('sync', [Retryable({ delayMs: 1 })])).rejects.toThrow(/Subject#run.*has to wait/);
    await expect(boot([Pages])).rejects.toThrow(/Pages#read.*generator/);
    await expect((await methodOf('sync', [Retryable()])).call(function* () {})).rejects.toThrow(
      /returns a generator/,
    );
  });
});
