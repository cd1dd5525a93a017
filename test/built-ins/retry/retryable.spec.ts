import { describe, expect, it, jest } from '@jest/globals';
import { BadRequestException, HttpException } from '@nestjs/common';
import { CallRetrier, CallTimeoutError, Retryable, TimeLimited } from 'nestjs-advisor';
import { lastValueFrom, of, throwError } from 'rxjs';
import { boot, bootWith, fail, rejectionOf } from '../../support/app.js';
import { timed } from '../../support/fake-time.js';
import { BAD_DURATIONS, KINDS, methodOf, never, WAITING_KINDS } from '../../support/kinds.js';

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
