const assert = require('node:assert/strict');
const { LRUCache } = require('lru-cache');
const { Cacheable, CacheAdviceModule } = require('nestjs-advisor/cache');
const { wrapping } = require('./support.js');

const ttlMs = 600_000;

function cacheHit() {
  return {
    advisor: Cacheable({ ttlMs }),
    baseline: wrapping((method) => {
      const entries = new LRUCache({ max: 1000, ttl: ttlMs });
      return async function (...args) {
        const key = JSON.stringify(args);
        const hit = entries.get(key);
        if (hit !== undefined) return hit;
        const result = await method.apply(this, args);
        entries.set(key, result);
        return result;
      };
    }),
    imports: [CacheAdviceModule.forRoot()],
    args: [42, 'en-GB'],
    isAsync: true,
    async check({ tally, runs, services, args }) {
      assert.equal(runs, services.length, 'each method ran once');
      assert.deepEqual([await services[0].work(...args), await services[0].work(7, args[1])], [42, 7]);
      await services[0].work(args[0], 'de-DE');
      assert.equal(tally.runs, runs + 2, 'each argument is part of the key');
    },
  };
}

module.exports = { cacheHit };
