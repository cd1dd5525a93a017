import { describe, expect, it } from '@jest/globals';
import { Keyv } from 'keyv';
import { Cacheable, CacheAdviceModule, CacheEvict } from 'nestjs-advisor/cache';
import { bootWith, deferred, fail, rejectionOf } from '../../support/app.js';
import { lookedUp, STORES } from '../../support/cache.js';

const BAD_KEY = new Error('no key');

class Prices {
  @Cacheable({ name: 'prices', key: () => 1, refresh: ({ args }) => args[1] as boolean })
  async find(answer: unknown, _isRefresh = false) {
    return answer;
  }
  @CacheEvict({ name: 'prices', all: true }) async clear() {}
  @CacheEvict({ name: 'prices', key: () => fail(BAD_KEY) }) async update() {}
}

async function twoRefreshes(setup) {
  const { it: prices } = await bootWith(Prices, [], setup);
  await prices.find('old');
  const begin = async () => {
    const answer = deferred();
    const call = prices.find(answer.promise, true);
    await lookedUp();
    return { call, end: (value) => (answer.resolve(value), call) };
  };
  return { prices, first: await begin(), second: await begin() };
}

describe.each(STORES)('of two refreshes %s', (_, setup) => {
  it('each is read once it has returned', async () => {
    const { prices, first, second } = await twoRefreshes(setup());
    expect([await first.end('first'), await prices.find('miss')]).toEqual(['first', 'first']);
    expect([await second.end('second'), await prices.find('miss')]).toEqual(['second', 'second']);
  });

  it('the earlier does not overwrite the later', async () => {
    const { prices, first, second } = await twoRefreshes(setup());
    await second.end('second');
    expect([await first.end('first'), await prices.find('miss')]).toEqual(['first', 'second']);
  });

  it('the earlier is kept if the later has failed', async () => {
    const { prices, first, second } = await twoRefreshes(setup());
    await rejectionOf(second.end(Promise.reject(new Error('down'))));
    expect([await first.end('first'), await prices.find('miss')]).toEqual(['first', 'first']);
  });

  it('neither is kept after an eviction', async () => {
    const { prices, first, second } = await twoRefreshes(setup());
    await prices.clear();
    await Promise.all([first.end('first'), second.end('second')]);
    expect(await prices.find('miss')).toBe('miss');
  });
});

it("a store that is slow to take the earlier refresh still ends with the later one's result", async () => {
  const [store, slowWrite] = [new Keyv(), deferred()];
  const set = store.set.bind(store);
  store.set = async (key, text: any, ttl) => (
    text.includes('first') && (await slowWrite.promise),
    set(key, text, ttl)
  );
  const { prices, first, second } = await twoRefreshes({ imports: [CacheAdviceModule.forRoot({ store })] });
  const both = Promise.all([first.end('first'), second.end('second')]);
  await lookedUp();
  slowWrite.resolve();
  await both;
  expect(await prices.find('miss')).toBe('second');
});

it("an eviction whose key throws gives only the key's error", async () => {
  const { it: prices, logs, errors } = await bootWith(Prices, [], STORES[0][1]());
  expect(await rejectionOf(prices.update())).toBe(BAD_KEY);
  expect([logs.at('error'), errors]).toEqual([[], []]);
});
