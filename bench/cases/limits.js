const assert = require('node:assert/strict');
const { AsyncLocalStorage } = require('node:async_hooks');
const { setImmediate: nextTurn } = require('node:timers/promises');
const { Mutex } = require('async-mutex');
const { bulkhead } = require('cockatiel');
const { Exclusive } = require('nestjs-advisor');
const { ConcurrencyLimit, ResilienceAdviceModule } = require('nestjs-advisor/resilience');
const { wrapping } = require('./support.js');

const holder = new AsyncLocalStorage();

/** @param makeGate gives a function that runs work, `limit` at a time */
function limited(limit, advisor, makeGate) {
  return {
    advisor,
    baseline: wrapping((method) => {
      const gate = makeGate();
      return function (...args) {
        return gate(() => method.apply(this, args));
      };
    }),
    // A call can be told from the calls that it sets off only through an async context.
    inContext: wrapping((method) => {
      const gate = makeGate();
      return function (...args) {
        return gate(() => holder.run({ gate }, () => method.apply(this, args)));
      };
    }),
    args: [42, 'en-GB'],
    isAsync: true,
    async check({ calls, runs, tally, services: [service] }) {
      assert.equal(runs, calls);
      // The method returns its first argument, so a promise decides when it ends.
      let finish;
      const work = new Promise((resolve) => (finish = resolve));
      const pending = Array.from({ length: limit + 2 }, () => service.work(work));
      await nextTurn();
      assert.equal(tally.runs, runs + limit, 'the other calls wait');
      finish();
      await Promise.all(pending);
      assert.equal(tally.runs, runs + limit + 2);
    },
  };
}

const exclusive = () =>
  limited(1, Exclusive(), () => {
    const mutex = new Mutex();
    return (work) => mutex.runExclusive(work);
  });

const concurrencyLimit = () => ({
  ...limited(10, ConcurrencyLimit({ limit: 10, queue: 100 }), () => {
    const policy = bulkhead(10, 100);
    return (work) => policy.execute(work);
  }),
  imports: [ResilienceAdviceModule.forRoot()],
});

module.exports = { exclusive, concurrencyLimit };
