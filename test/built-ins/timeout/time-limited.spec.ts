import { describe, expect, it, jest } from '@jest/globals';
import { Controller, Get } from '@nestjs/common';
import {
  Advise,
  Auditable,
  Loggable,
  CallbackError,
  CallTimeoutError,
  currentSignal,
  Retryable,
  TimeLimited,
  TimeLimiter,
} from 'nestjs-advisor';
import { AsyncLocalStorage } from 'node:async_hooks';
import { getEventListeners } from 'node:events';
import { lastValueFrom, Observable, Subject } from 'rxjs';
import { adviceWith, bootWith, events, fail, serve, sleep } from '../../support/app.js';
import { timed } from '../../support/fake-time.js';
import { BAD_DURATIONS, methodOf, never, WAITING_KINDS } from '../../support/kinds.js';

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
    ).call(jest.fn().mockImplementationOnce(() => fail()));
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
