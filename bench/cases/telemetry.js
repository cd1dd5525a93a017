const assert = require('node:assert/strict');
const { context, SpanStatusCode, trace } = require('@opentelemetry/api');
const { AsyncLocalStorageContextManager } = require('@opentelemetry/context-async-hooks');
const { BasicTracerProvider } = require('@opentelemetry/sdk-trace-base');
const { LRUCache } = require('lru-cache');
const { Cacheable, CacheAdviceModule } = require('nestjs-advisor/cache');
const { OtelAdviceModule, Traceable } = require('nestjs-advisor/opentelemetry');
const { Measurable, PrometheusAdviceModule } = require('nestjs-advisor/prometheus');
const { Counter, Histogram, Registry } = require('prom-client');
const { wrapping } = require('./support.js');

const [CALLS, DURATION] = ['advisor_method_calls_total', 'advisor_method_duration_seconds'];

function prometheus() {
  const registry = new Registry();
  const buckets = [0.001, 0.01, 0.1, 1, 10];
  const definition = { help: 'Calls', labelNames: ['class', 'method', 'outcome'], registers: [registry] };
  return {
    advisor: Measurable(),
    baseline: wrapping((method, className, key) => {
      const calls = registry.getSingleMetric(CALLS) ?? new Counter({ ...definition, name: CALLS });
      const duration =
        registry.getSingleMetric(DURATION) ?? new Histogram({ ...definition, name: DURATION, buckets });
      return async function (...args) {
        const labels = { class: className, method: key, outcome: 'failure' };
        const startedAt = performance.now();
        try {
          const result = await method.apply(this, args);
          labels.outcome = 'success';
          return result;
        } finally {
          calls.inc(labels);
          duration.observe(labels, (performance.now() - startedAt) / 1000);
        }
      };
    }),
    imports: [PrometheusAdviceModule.forRoot({ registry, buckets })],
    args: [42, 'en-GB'],
    isAsync: true,
    async check({ calls, services }) {
      const text = await registry.metrics();
      for (const index of services.keys()) {
        const series = `{class="Service${index}",method="work",outcome="success"} ${calls / services.length}\n`;
        for (const name of [CALLS, `${DURATION}_count`]) assert.ok(text.includes(name + series));
      }
    },
  };
}

function countedCacheHit() {
  const [name, ttlMs, registry] = ['advisor_events_total', 600_000, new Registry()];
  const definition = { name, help: 'Events', labelNames: ['class', 'method', 'type'], registers: [registry] };
  return {
    advisor: Cacheable({ ttlMs }),
    baseline: wrapping((method, className, methodName) => {
      const events = registry.getSingleMetric(name) ?? new Counter(definition);
      const entries = new LRUCache({ max: 1000, ttl: ttlMs });
      return async function (...args) {
        const key = JSON.stringify(args);
        const hit = entries.get(key);
        events.inc({
          class: className,
          method: methodName,
          type: hit === undefined ? 'cache-miss' : 'cache-hit',
        });
        if (hit !== undefined) return hit;
        const result = await method.apply(this, args);
        entries.set(key, result);
        return result;
      };
    }),
    imports: [CacheAdviceModule.forRoot(), PrometheusAdviceModule.forRoot({ registry })],
    args: [42, 'en-GB'],
    isAsync: true,
    async check({ calls, runs, services }) {
      assert.equal(runs, services.length, 'each method ran once');
      const text = await registry.metrics();
      for (const index of services.keys()) {
        const series = `{class="Service${index}",method="work",type="cache-hit"} ${calls / services.length - 1}\n`;
        assert.ok(text.includes(name + series));
      }
    },
  };
}

function tracing() {
  const spans = { ended: 0, last: undefined };
  const counter = { onStart() {}, onEnd: (span) => void (spans.ended++, (spans.last = span)) };
  trace.setGlobalTracerProvider(new BasicTracerProvider({ spanProcessors: [counter] }));
  context.setGlobalContextManager(new AsyncLocalStorageContextManager().enable());
  return {
    advisor: Traceable(),
    baseline: wrapping((method, className, key) => {
      const [tracer, name] = [trace.getTracer('app'), `${className}.${key}`];
      return function (...args) {
        return tracer.startActiveSpan(name, { attributes: { 'code.function.name': name } }, async (span) => {
          try {
            return await method.apply(this, args);
          } catch (error) {
            span.setStatus({ code: SpanStatusCode.ERROR }).recordException(error);
            throw error;
          } finally {
            span.end();
          }
        });
      };
    }),
    imports: [OtelAdviceModule.forRoot()],
    args: [42, 'en-GB'],
    isAsync: true,
    async check({ calls, services }) {
      assert.deepEqual([spans.ended, spans.last.name], [calls, 'Service19.work']);
      // The method returns its first argument, so a thenable is asked from inside the call.
      const active = await services[0].work({ then: (resolve) => resolve(trace.getActiveSpan()) });
      assert.equal(active, spans.last);
    },
  };
}

module.exports = { countedCacheHit, prometheus, tracing };
