const assert = require('node:assert/strict');
const { setImmediate } = require('node:timers');
const { handleAll, retry } = require('cockatiel');
const { AdvisorModule, Exclusive, Retryable, TimeLimited } = require('nestjs-advisor');
const { Cacheable, CacheAdviceModule, CacheEvict, CacheTransaction } = require('nestjs-advisor/cache');
const {
  CircuitBreaker,
  ConcurrencyLimit,
  ResilienceAdviceModule,
  Resilient,
} = require('nestjs-advisor/resilience');
const { cell, decorate, heapOverBatches, start } = require('./support.js');

const timeLimit = () => TimeLimited({ ms: 600_000 });

const STACKS = {
  exclusiveJob: () => [Exclusive()],
  concurrencyLimitJob: () => [ConcurrencyLimit()],
  timeLimitedJob: () => [timeLimit()],
  circuitBreakerJob: () => [timeLimit(), CircuitBreaker()],
  cacheableJob: () => [Cacheable({ key: ({ args }) => args[0] })],
  cacheEvictJob: () => [CacheEvict({ name: 'reports', all: true })],
  cacheTransactionJob: () => [CacheTransaction()],
  resilientJob: () => [Resilient(retry(handleAll, { maxAttempts: 2 }))],
  retryableJob: () => [Retryable()],
};

/** A job that schedules its own next run, each with an argument of 8 KB. */
cell(async ({ scenario, repeats }) => {
  let runs = 0;
  let isStopped = false;
  let onBatchEnd;
  let resume;
  class Job {
    async run(number, rows) {
      runs++;
      // The last run of a batch stays under way while the heap is measured, and so keeps whatever a run keeps.
      if (number % repeats === 0) await new Promise((resolve) => onBatchEnd((resume = resolve)));
      if (!isStopped) this.schedule(number + 1);
      return rows.length;
    }
    schedule(number) {
      setImmediate(() => this.run(number, new Array(1000).fill(number)));
    }
    async report() {}
  }
  decorate(Job, 'run', STACKS[scenario]());
  // Some built-ins track a call only in an app that has a time limit or a cache.
  decorate(Job, 'report', [Cacheable({ name: 'reports' }), timeLimit()]);
  const imports = [AdvisorModule, CacheAdviceModule, ResilienceAdviceModule].map((one) => one.forRoot());
  const app = await start({ imports, providers: [Job] });

  let batches = 0;
  resume = () => app.get(Job).schedule(1);
  const heaps = await heapOverBatches(
    () =>
      new Promise((resolve) => {
        batches++;
        onBatchEnd = resolve;
        resume();
      }),
  );
  assert.equal(runs, batches * repeats);
  isStopped = true;
  resume();
  await app.close();
  return heaps;
});
