const assert = require('node:assert/strict');
const { AdvisorModule, Exclusive, TimeLimited } = require('nestjs-advisor');
const { Cacheable, CacheAdviceModule } = require('nestjs-advisor/cache');
const { ConcurrencyLimit, ResilienceAdviceModule } = require('nestjs-advisor/resilience');
const { cell, decorate, start, times } = require('./support.js');

const ROUNDS = 12;
const key = ({ args }) => args[0];

/** A limit's name is fixed for its method, so different names need a method for each level. */
const SHAPES = {
  locks: { decorator: () => Exclusive({ key }) },
  oneLimit: { decorator: () => ConcurrencyLimit() },
  manyLimits: { decorator: () => ConcurrencyLimit(), hasMethodPerLevel: true },
  cacheRuns: { decorator: () => Cacheable({ key }) },
};

/** Milliseconds for one call that nests to each of the depths, in the fastest round. */
cell(async ({ shape, isTimeLimited, depths }) => {
  const { decorator, hasMethodPerLevel } = SHAPES[shape];
  const deepest = Math.max(...depths);
  const names = times(hasMethodPerLevel ? deepest : 1, (index) => `level${index}`);
  let nextId = 0;
  class Nested {
    async enter(depth) {
      return this.descend(depth);
    }
    descend(depth) {
      const id = nextId++;
      return depth === 0 ? 0 : this[names[id % names.length]](id, depth);
    }
  }
  for (const name of names) {
    Nested.prototype[name] = async function (_id, depth) {
      // The await empties the stack, which could not hold all the levels.
      await undefined;
      return 1 + (await this.descend(depth - 1));
    };
    decorate(Nested, name, [decorator()]);
  }
  if (isTimeLimited) decorate(Nested, 'enter', [TimeLimited({ ms: 600_000 })]);
  const modules = { cacheRuns: [CacheAdviceModule], locks: [] }[shape] ?? [ResilienceAdviceModule];
  const imports = [AdvisorModule, ...modules].map((module) => module.forRoot());
  const app = await start({ imports, providers: [Nested] });
  const nested = app.get(Nested);

  const fastest = depths.map(() => Infinity);
  for (let round = 0; round < ROUNDS; round++) {
    for (const [index, depth] of depths.entries()) {
      // The shallow calls run side by side, so each depth has as many levels alive for the garbage collector to move.
      const calls = deepest / depth;
      const began = performance.now();
      await Promise.all(times(calls, async () => assert.equal(await nested.enter(depth), depth)));
      fastest[index] = Math.min(fastest[index], (performance.now() - began) / calls);
    }
  }
  await app.close();
  return fastest;
});
