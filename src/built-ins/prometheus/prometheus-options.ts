import { register, type Metric, type Registry } from 'prom-client';
import { AdviceUsageError } from '../../core.js';
import { withMethods } from '../../options/option-rules.js';
import { IntegrationOptions } from '../integration-options.js';
import { METRICS_RULES, type MetricsOptions } from '../metrics/metrics-options.js';

/** Options of `PrometheusAdviceModule`. */
export interface PrometheusAdviceOptions extends MetricsOptions {
  /** Where to register the metrics. The default is prom-client's global registry. */
  registry?: Pick<Registry, 'getSingleMetric'>;
}

export const PROMETHEUS_OPTIONS = new IntegrationOptions<PrometheusAdviceOptions>({
  ...METRICS_RULES,
  registry: withMethods('a prom-client Registry', 'getSingleMetric', 'registerMetric'),
});

/** Registers a metric in the options' registry. If another app has done so already, the two share the metric. */
export function registerMetric<
  Kind extends Metric,
  Config extends { name: string; labelNames?: readonly string[] },
>(
  { registry = register }: PrometheusAdviceOptions,
  type: new (config: Config) => Kind,
  config: NoInfer<Config>,
): Kind {
  const present = registry.getSingleMetric(config.name);
  if (!present) return new type({ ...config, registers: [registry] });
  if (String(Reflect.get(present, 'labelNames')) === String(config.labelNames)) return present as Kind;
  throw new AdviceUsageError(
    `The registry has ${config.name} with other labels. Use the same labels or another name, or give this app a registry of its own.`,
  );
}
