const assert = require('node:assert/strict');
const { context, SpanStatusCode, trace } = require('@opentelemetry/api');
const { AsyncLocalStorageContextManager } = require('@opentelemetry/context-async-hooks');
const { BasicTracerProvider } = require('@opentelemetry/sdk-trace-base');
const { OtelAdviceModule, Traceable } = require('nestjs-advisor/opentelemetry');
const { Measurable, PrometheusAdviceModule } = require('nestjs-advisor/prometheus');
const { Counter, Histogram, Registry } = require('prom-client');
const { wrapping } = require('./support.js');

const [CALLS, DURATION] = ['advisor_method_calls_total', 'advisor_method_duration_seconds'];

function prometheus() {
  const registry = new Registry();
  const definition = { help: 'Calls', labelNames: ['class', 'method', 'outcome'], registers: [registry] };
  return {
    advisor: Measurable(),
    baseline: wrapping((method, className, key) => {
      const calls = registry.getSingleMetric(CALLS) ?? new Counter({ ...definition, name: CALLS });
      const duration = registry.getSingleMetric(DURATION) ?? new Histogram({ ...definition, name: DURATION });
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
    imports: [PrometheusAdviceModule.forRoot({ registry })],
    args: [42, 'en-GB'],
    isAsync: true,
    async check({ calls, services }) {
      const text = await registry.metrics();
      const series = `{class="Service0",method="work",outcome="success"} ${calls / services.length}\n`;
      for (const name of [CALLS, `${DURATION}_count`]) assert.ok(text.includes(name + series));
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
    check: ({ calls }) => assert.deepEqual([spans.ended, spans.last.name], [calls, 'Service19.work']),
  };
}

module.exports = { prometheus, tracing };
