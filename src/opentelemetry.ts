export { CallTracer, Traceable } from './advice/opentelemetry/call-tracer.js';
export { OtelAdviceModule } from './advice/opentelemetry/otel-advice.module.js';
export { Measurable, OtelMeter } from './advice/opentelemetry/otel-meter.js';
export type { OtelAdviceOptions, TraceableOptions } from './advice/opentelemetry/otel-options.js';
export type { MeasurableOptions } from './advice/metrics/metrics-options.js';
// Loads the root's types, by which a user's declaration files name these decorators.
export type {} from './index.js';
