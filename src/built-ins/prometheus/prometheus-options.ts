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

/** How many times each metric has been registered or shared, and not given up. */
const userCounts = new WeakMap<object, number>();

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
  // A metric that is there and has no count is the user's own, and so has one user already.
  userCounts.set(metric, (userCounts.get(metric) ?? (present ? 1 : 0)) + 1);
  return metric;
}

/** Gives up a metric of `registerMetric`. It leaves the registry, unless somebody else shares it. */
export function unregisterMetric({ registry = register }: PrometheusAdviceOptions, name: string): void {
  const metric = registry.getSingleMetric(name);
  const count = metric && userCounts.get(metric);
  if (!count) return;
  userCounts.set(metric, count - 1);
  if (count === 1) (registry as Partial<Registry>).removeSingleMetric?.(name);
}
