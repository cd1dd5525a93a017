export { PrometheusAdviceModule } from './advice/prometheus/prometheus-advice.module.js';
export {
  Measurable,
  PrometheusMeter,
  type PrometheusAdviceOptions,
} from './advice/prometheus/prometheus-meter.js';
export type { MeasurableOptions } from './advice/metrics/metrics-options.js';
// Loads the root's types, by which a user's declaration files name these decorators.
export type {} from './index.js';
