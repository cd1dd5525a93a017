export { PrometheusAdviceModule } from './module/integrations/prometheus-advice.module.js';
export { Measurable, PrometheusMeter } from './built-ins/prometheus/prometheus-meter.js';
export type { PrometheusAdviceOptions } from './built-ins/prometheus/prometheus-options.js';
export type { MeasurableOptions } from './built-ins/metrics/metrics-options.js';
export type { MeasurableDecorator } from './built-ins/metrics/metrics-options.js';
// Loads the root's types, by which a user's declaration files name these decorators.
export type {} from './index.js';
