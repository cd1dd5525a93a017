import { describe, expect, it, jest } from '@jest/globals';
import { Retryable } from 'nestjs-advisor';
import { lastValueFrom, Observable, of, toArray } from 'rxjs';
import { bootWith, fail, sleep } from '../../support/app.js';
import { KINDS, methodOf, WAITING_KINDS } from '../../support/kinds.js';

const giving = (...values) => jest.fn(() => values.shift());
const isNegative = (result) => result < 0;

describe.each(KINDS)('whenResult on a %s method', (kind) => {
  const retrying = (options = {}) =>
    methodOf(kind, [Retryable({ delayMs: 0, whenResult: isNegative, ...options })]);

  it('retries a failed value, whatever when says, and gives the last one', async () => {
    const onRetry = jest.fn();
    const { call } = await retrying({ onRetry, when: () => false });
    expect([await call(giving(-1, 2)), await call(giving(-2, -3, -4, 5))]).toEqual([2, -4]);
    expect(onRetry.mock.calls.map(([value]) => value)).toEqual([-1, -2, -3]);
  });

  it('is logged if it throws, and the value stands', async () => {
    const { call, logs } = await retrying({ whenResult: () => fail() });
    expect(await call(giving(-1, 2))).toBe(-1);
    expect(logs.at('error')).toEqual([expect.stringContaining('whenResult of Retryable on Subject#run')]);
  });
});

describe.each(WAITING_KINDS)('whenResult on a %s method', (kind) => {
  it('releases the body of each response but the last', async () => {
    const responses = [new Response('a'), new Response('b')];
    const { call } = await methodOf(kind, [Retryable({ attempts: 2, delayMs: 0, whenResult: () => true })]);
    expect(await call(giving(...responses))).toBe(responses[1]);
    expect(responses.map(({ bodyUsed }) => bodyUsed)).toEqual([true, false]);
  });

  it('gives the failed value if the wait is cut short', async () => {
    const { app, call } = await methodOf(kind, [Retryable({ delayMs: 20_000, whenResult: isNegative })]);
    const outcome = call(giving(-1, 2));
    await sleep(5);
    await app.close();
    expect(await outcome).toBe(-1);
  });
});

it('an Observable loses only the failed values that are retried', async () => {
  class Feed {
    @Retryable({ attempts: 2, delayMs: 0, whenResult: isNegative }) read(): Observable<number> {
      return of(1, -2, 3, -4);
    }
  }
  const { it: feed } = await bootWith(Feed);
  expect(await lastValueFrom(feed.read().pipe(toArray()))).toEqual([1, 1, -2, 3, -4]);
});
