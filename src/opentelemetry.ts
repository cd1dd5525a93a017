export { CallTracer, Traceable } from './built-ins/opentelemetry/call-tracer.js';
export { OtelAdviceModule } from './module/integrations/otel-advice.module.js';
export { Measurable, OtelMeter } from './built-ins/opentelemetry/otel-meter.js';
export type { OtelAdviceOptions, TraceableOptions } from './built-ins/opentelemetry/otel-options.js';
export type { MeasurableOptions } from './built-ins/metrics/metrics-options.js';
export type { MeasurableDecorator } from './built-ins/metrics/metrics-options.js';
// Loads the root's types, by which a user's declaration files name these decorators.
export type {} from './index.js';
