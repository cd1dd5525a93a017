import { AsyncLocalStorage } from 'node:async_hooks';
import { describe, expect, it } from '@jest/globals';
import { Cacheable, CacheInvalidator } from 'nestjs-advisor/cache';
import { boot } from '../../support/app.js';
import { inMemory, STORES } from '../../support/cache.js';

// The store in memory finds an entry in another way from its second hit on, so each key is read at least three times.

class Reads {
  runs = 0;
  tag = 'a';

  @Cacheable({ name: 'reads' })
  async one(..._args: unknown[]) {
    return ++this.runs;
  }

  @Cacheable({ name: 'reads' })
  async other(..._args: unknown[]) {
    return ++this.runs;
  }

  @Cacheable({ tags: ({ target }) => [(target as Reads).tag].filter(Boolean) })
  async tagged(_id: number) {
    return ++this.runs;
  }
}

/** Makes the calls in turn, four times over. Gives the results, which have to be the same each time. */
async function steadyResults(calls: (() => Promise<number>)[]) {
  const rounds: number[][] = [[], [], [], []];
  for (const round of rounds) for (const call of calls) round.push(await call());
  for (const round of rounds) expect(round).toEqual(rounds[0]);
  return rounds[0];
}

describe.each(STORES)('entries that are hit again and again %s', (_, store) => {
  it('stay apart by method and by each value of the key', async () => {
    const reads = (await boot([Reads], store())).get(Reads);
    const long = 'x'.repeat(300);
    const scalars = [
      0,
      -0,
      1,
      '1',
      1n,
      true,
      'true',
      null,
      undefined,
      '',
      NaN,
      [1],
      { id: 1 },
      long,
      `${long}y`,
    ];
    const lists = [[], [1, 2], [2, 1], [1, undefined], [1, 2, 3, 4], [1, 2, 3, 4, 5], [1, 2, 3, 4, 6]];
    const calls = [...scalars.map((value) => [value]), ...lists].flatMap((args) => [
      () => reads.one(...args),
      () => reads.other(...args),
    ]);
    expect(await steadyResults(calls)).toEqual(calls.map((_call, index) => index + 1));
  });

  it('stay apart by their tags', async () => {
    const reads = (await boot([Reads], store())).get(Reads);
    const calls = ['', 'a', 'b'].map((tag) => () => Object.assign(reads, { tag }).tagged(1));
    expect(await steadyResults(calls)).toEqual([1, 2, 3]);
  });

  it('stay apart by tenant', async () => {
    const context = new AsyncLocalStorage<string>();
    const reads = (await boot([Reads], store({ tenant: () => context.getStore() }))).get(Reads);
    const keys = [['north'], ['north', 'south'], ['south'], ['south', 'north'], ['south', 'south']];
    const calls = keys.map(
      ([tenant, ...args]) =>
        () =>
          context.run(tenant, () => reads.one(...args)),
    );
    expect(await steadyResults(calls)).toEqual([1, 2, 3, 4, 5]);
    context.disable();
  });

  it('are evicted one by one, where one key begins with another', async () => {
    const app = await boot([Reads], store());
    const reads = app.get(Reads);
    const calls = [() => reads.one('a'), () => reads.one('a', 'b'), () => reads.one('a', 'c')];
    expect(await steadyResults(calls)).toEqual([1, 2, 3]);
    await app.get(CacheInvalidator).evict('reads', 'a');
    expect(await steadyResults(calls)).toEqual([4, 2, 3]);
    await app.get(CacheInvalidator).evictAll('reads');
    expect(await steadyResults(calls)).toEqual([5, 6, 7]);
  });
});

it('counts each hit in memory as a use, when the least recently used entry is dropped', async () => {
  const reads = (await boot([Reads], inMemory({ maxEntries: 2 }))).get(Reads);
  await steadyResults([() => reads.one('a'), () => reads.one('b')]);
  const results: number[] = [];
  for (const key of ['a', 'c', 'a', 'b']) results.push(await reads.one(key));
  expect(results).toEqual([1, 3, 1, 4]);
});
