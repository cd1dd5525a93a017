import { Inject, Injectable } from '@nestjs/common';
import { Counter, Gauge, Histogram, register, type Registry } from 'prom-client';
import { AdviceUsageError, type Site } from '../../core.js';
import { getOrAdd } from '../../reflect/objects.js';
import { withMethods } from '../../options/option-rules.js';
import { builtIn } from '../../decorators/built-in-decorator.js';
import { IntegrationOptions } from '../integration-options.js';
import type { Labels } from '../metrics/label-values.js';
import { MethodMeter } from '../metrics/method-meter.js';
import { DEFAULT_BUCKETS, INSTRUMENTS, METRICS_RULES } from '../metrics/metrics-options.js';
import type { Instrument, MeasurableOptions, MetricsOptions } from '../metrics/metrics-options.js';

/** Options of `PrometheusAdviceModule`. */
export interface PrometheusAdviceOptions extends MetricsOptions {
  /** Where to register the metrics. The default is prom-client's global registry. */
  registry?: Pick<Registry, 'getSingleMetric'>;
}

export const PROMETHEUS_OPTIONS = new IntegrationOptions<PrometheusAdviceOptions>({
  ...METRICS_RULES,
  registry: withMethods('a prom-client Registry', 'getSingleMetric', 'registerMetric'),
});

const NAMES: Record<Instrument, string> = {
  calls: 'advisor_method_calls_total',
  duration: 'advisor_method_duration_seconds',
  inFlight: 'advisor_method_calls_in_flight',
  result: 'advisor_method_result',
  // Not a counter, because results may be negative; and Prometheus keeps `_sum` for histograms.
  resultSum: 'advisor_method_result_accumulated',
};

type Metric = Counter | Gauge | Histogram;

/** The advice behind the `@Measurable` of `nestjs-advisor/prometheus`. */
@Injectable()
export class PrometheusMeter extends MethodMeter {
  private readonly metrics = new Map<Instrument, Metric>();

  constructor(@Inject(PROMETHEUS_OPTIONS.token) private readonly options: PrometheusAdviceOptions) {
    super(options);
  }

  override prepare(site: Site<MeasurableOptions>): ReturnType<MethodMeter['prepare']> {
    const method = super.prepare(site);
    for (const instrument of Object.keys(INSTRUMENTS) as Instrument[]) {
      if (method.records[instrument]) getOrAdd(this.metrics, instrument, () => this.register(instrument));
    }
    return method;
  }

  protected record(instrument: Instrument, value: number, labels: Labels): void {
    const metric = this.metrics.get(instrument);
    if (instrument === 'duration') (metric as Histogram).observe(labels, value);
    else if (instrument === 'result') (metric as Gauge).set(labels, value);
    else (metric as Counter | Gauge).inc(labels, value);
  }

  /** Another app in the process may have registered the metric already. The two then share it. */
  private register(instrument: Instrument): Metric {
    const { registry = register, buckets = DEFAULT_BUCKETS, labels = {} } = this.options;
    const hasOutcome = instrument === 'calls' || instrument === 'duration';
    const labelNames = ['class', 'method', ...Object.keys(labels).sort(), ...(hasOutcome ? ['outcome'] : [])];
    const name = NAMES[instrument];
    const present = registry.getSingleMetric(name);
    if (present && String(Reflect.get(present, 'labelNames')) !== String(labelNames)) {
      throw new AdviceUsageError(
        `The registry has ${name} with other labels. Give this app a registry of its own.`,
      );
    }
    if (present) return present as Metric;
    const definition = { name, help: INSTRUMENTS[instrument], labelNames, registers: [registry as Registry] };
    if (instrument === 'duration') return new Histogram({ ...definition, buckets: [...buckets] });
    return instrument === 'calls' ? new Counter(definition) : new Gauge(definition);
  }
}

/** Counts and times calls in a prom-client registry. It never fails the call. */
export const Measurable = builtIn('Measurable', PrometheusMeter, 'PrometheusAdviceModule');
