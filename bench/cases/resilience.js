const assert = require('node:assert/strict');
const cockatiel = require('cockatiel');
const { Retryable, TimeLimited } = require('nestjs-advisor');
const { CircuitBreaker, ResilienceAdviceModule } = require('nestjs-advisor/resilience');
const { wrapping } = require('./support.js');

const { circuitBreaker, ConsecutiveBreaker, handleAll, retry, timeout, TimeoutStrategy } = cockatiel;

/** @param provoke shows that the guard was there, by making the method fail or hang */
function guarded(advisor, makePolicy, provoke) {
  return {
    advisor,
    baseline: wrapping((method) => {
      const policy = makePolicy();
      return function (...args) {
        return policy.execute(() => method.apply(this, args));
      };
    }),
    imports: [ResilienceAdviceModule.forRoot()],
    args: [42, 'en-GB'],
    isAsync: true,
    async check({ calls, runs, services: [service] }) {
      assert.equal(runs, calls);
      // The method returns its first argument, so a thenable decides how it ends.
      await provoke((then) => service.work({ then }));
    },
  };
}

/** How often the method runs in so many calls that fail. */
async function runsIn(calls, endAs) {
  let runs = 0;
  for (let call = 0; call < calls; call++)
    await assert.rejects(endAs((_, reject) => reject(new Error(`Run ${++runs} failed`))));
  return runs;
}

const breaker = () =>
  guarded(
    CircuitBreaker({ failures: 5 }),
    () => circuitBreaker(handleAll, { halfOpenAfter: 10_000, breaker: new ConsecutiveBreaker(5) }),
    async (endAs) => assert.equal(await runsIn(8, endAs), 5),
  );

const retrying = () =>
  guarded(
    Retryable({ attempts: 3 }),
    () => retry(handleAll, { maxAttempts: 2 }),
    async (endAs) => assert.equal(await runsIn(1, endAs), 3),
  );

const timeLimit = () =>
  guarded(
    TimeLimited({ ms: 1000 }),
    () => timeout(1000, TimeoutStrategy.Aggressive),
    (endAs) =>
      assert.rejects(
        endAs(() => {}),
        /1000 ?ms/,
      ),
  );

module.exports = { breaker, retrying, timeLimit };
