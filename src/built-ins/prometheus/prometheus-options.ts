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

/** A reference count for each metric, since apps may share one. */
const referenceCounts = new WeakMap<object, number>();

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
  if (present && String(Reflect.get(present, 'labelNames')) !== String(config.labelNames)) {
    throw new AdviceUsageError(
      `The registry has ${config.name} with other labels. Use the same labels or another name, or give this app a registry of its own.`,
    );
  }
  const metric = (present as Kind | undefined) ?? new type({ ...config, registers: [registry] });
  // A registered metric with no count was made by the app's own code, which counts as one reference.
  referenceCounts.set(metric, (referenceCounts.get(metric) ?? (present ? 1 : 0)) + 1);
  return metric;
}

/** Undoes one `registerMetric`. The metric leaves the registry with its last reference. */
export function unregisterMetric({ registry = register }: PrometheusAdviceOptions, name: string): void {
  const metric = registry.getSingleMetric(name);
  const count = metric && referenceCounts.get(metric);
  if (!count) return;
  referenceCounts.set(metric, count - 1);
  if (count === 1) (registry as Partial<Registry>).removeSingleMetric?.(name);
}
