const { cacheHit } = require('./cache.js');
const { concurrencyLimit, exclusive } = require('./limits.js');
const { auditing, logging } = require('./logs.js');
const { breaker, retrying, timeLimit } = require('./resilience.js');
const { countedCacheHit, prometheus, tracing } = require('./telemetry.js');

/**
 * `setUp` gives a built-in's decorator, the same job written by hand, and a check that the job was done. With
 * `needsContext` it also gives the job by hand in an async context, as the built-in runs it.
 */
const CASES = {
  loggable: { title: '`Loggable`', target: 1.5, setUp: () => logging({ isOn: true, isAsync: true }) },
  loggableLarge: {
    title: '`Loggable`, a request context and an order',
    target: 1.5,
    setUp: () => logging({ isOn: true, isAsync: true, isLarge: true }),
  },
  loggableOff: { title: '`Loggable`, level off', target: 1.5, setUp: () => logging({ isAsync: true }) },
  loggableOffSync: {
    title: '`Loggable`, level off, synchronous method',
    target: 1.5,
    setUp: () => logging({}),
  },
  auditable: { title: '`Auditable`', target: 1.5, setUp: auditing },
  cacheHit: { title: '`Cacheable`, a hit in memory', target: 1.2, setUp: cacheHit },
  countedCacheHit: { title: '`Cacheable`, a hit counted in Prometheus', target: 1.5, setUp: countedCacheHit },
  prometheus: { title: '`Measurable`, Prometheus', target: 1.5, setUp: prometheus },
  traceable: { title: '`Traceable`', target: 1.5, setUp: tracing },
  breaker: { title: '`CircuitBreaker`, closed', target: 1.5, setUp: breaker },
  exclusive: { title: '`Exclusive`, nobody waiting', target: 1.5, setUp: exclusive, needsContext: true },
  concurrencyLimit: {
    title: '`ConcurrencyLimit`, nobody waiting',
    target: 1.5,
    setUp: concurrencyLimit,
    needsContext: true,
  },
  retryable: { title: '`Retryable`, no failure', target: 1, setUp: retrying },
  timeLimited: { title: '`TimeLimited`', target: 1, setUp: timeLimit },
};

module.exports = { CASES };
