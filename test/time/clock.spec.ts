import { afterEach, describe, expect, it, jest } from '@jest/globals';
import { Cacheable, CacheAdviceModule } from 'nestjs-advisor/cache';
import { CircuitBreaker, ResilienceAdviceModule } from 'nestjs-advisor/resilience';
import { fail, rejectionOf } from '../support/app.js';
import { useFakeTime } from '../support/fake-time.js';
import { methodOf } from '../support/kinds.js';

afterEach(() => void jest.restoreAllMocks());

const MS = 100_000;
const moveDate = (ms: number) => jest.setSystemTime(Date.now() + ms);

/** Each boots something that lasts for `MS`, and gives `begin` and `lasts`. */
const LASTING = {
  async 'an open circuit'() {
    const imports = [ResilienceAdviceModule.forRoot()];
    const { call } = await methodOf('Promise', [CircuitBreaker({ failures: 1, halfOpenAfterMs: MS })], [], {
      imports,
    });
    return { begin: () => rejectionOf(call(fail)), lasts: () => call(() => false).catch(() => true) };
  },
  async 'an entry in memory'() {
    const imports = [CacheAdviceModule.forRoot()];
    const { call } = await methodOf('Promise', [Cacheable({ key: () => 1, ttlMs: MS })], [], { imports });
    return { begin: () => call(() => true), lasts: () => call(() => false) };
  },
};

describe.each(Object.keys(LASTING))('%s', (name) => {
  async function begun() {
    const { begin, lasts } = await LASTING[name]();
    useFakeTime();
    await begin();
    return lasts;
  }

  it('lasts as long as it should when the clock is set back', async () => {
    const lasts = await begun();
    moveDate(-60_000);
    jest.advanceTimersByTime(MS - 1);
    expect(await lasts()).toBe(true);
    jest.advanceTimersByTime(2);
    expect(await lasts()).toBe(false);
  });

  it('ends when a test moves Date forward, also after it was set back', async () => {
    const lasts = await begun();
    moveDate(-10 * MS);
    expect(await lasts()).toBe(true);
    moveDate(MS + 1);
    expect(await lasts()).toBe(false);
  });

  it('ends when a test replaces only Date.now', async () => {
    const { begin, lasts } = await LASTING[name]();
    await begin();
    jest.spyOn(Date, 'now').mockReturnValue(Date.now() + MS + 1);
    expect(await lasts()).toBe(false);
  });
});
