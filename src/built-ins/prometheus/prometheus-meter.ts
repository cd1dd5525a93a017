import { Inject, Injectable } from '@nestjs/common';
import { Counter, Gauge, Histogram, type LabelValues } from 'prom-client';
import { builtIn } from '../../decorators/built-in-decorator.js';
import { rule } from '../../options/option-rules.js';
import type { Recorder } from '../metrics/measured-methods.js';
import { MethodMeter } from '../metrics/method-meter.js';
import { DEFAULT_BUCKETS, INSTRUMENTS } from '../metrics/metrics-options.js';
import type { Instrument, MeasurableDecorator } from '../metrics/metrics-options.js';
import {
  PROMETHEUS_OPTIONS,
  registerMetric,
  unregisterMetric,
  type PrometheusAdviceOptions,
} from './prometheus-options.js';

const SUFFIXES: Record<Instrument, string> = {
  calls: 'calls_total',
  duration: 'duration_seconds',
  inFlight: 'calls_in_flight',
  result: 'result',
  // A gauge, because results may be negative. Prometheus keeps the suffix `_sum` for histograms.
  resultSum: 'result_accumulated',
};

const aMetricName = rule(
  'a Prometheus name: letters, digits, "_" and ":", with no digit first',
  (value) => typeof value === 'string' && /^[a-z_:][\w:]*$/i.test(value),
);

/** The advice behind the `@Measurable` of `nestjs-advisor/prometheus`. */
@Injectable()
export class PrometheusMeter extends MethodMeter {
  constructor(@Inject(PROMETHEUS_OPTIONS.token) options: PrometheusAdviceOptions) {
    super(options, {
      defaultName: 'advisor_method',
      nameRule: aMetricName,
      createMetric(name, instrument, labelNames) {
        const recorder = createRecorder(options, name, instrument, labelNames);
        return () => recorder;
      },
      removeMetric: (name, instrument) => unregisterMetric(options, `${name}_${SUFFIXES[instrument]}`),
    });
  }
}

/** Ignores a reset while calls are under way, since their ends would take it below zero. */
class InFlightGauge extends Gauge<string> {
  private callsUnderWay = 0;

  override inc(labels?: LabelValues<string> | number, change = 1): void {
    if (typeof labels !== 'object') return super.inc(labels);
    super.inc(labels, change);
    this.callsUnderWay += change;
  }

  override reset(): void {
    if (!this.callsUnderWay) super.reset();
  }
}

function createRecorder(
  options: PrometheusAdviceOptions,
  name: string,
  instrument: Instrument,
  labelNames: readonly string[],
): Recorder {
  const config = { name: `${name}_${SUFFIXES[instrument]}`, help: INSTRUMENTS[instrument], labelNames };
  if (instrument === 'calls') {
    const counter = registerMetric(options, Counter<string>, config);
    return (value, labels) => counter.inc(labels, value);
  }
  if (instrument === 'duration') {
    const buckets = [...(options.buckets ?? DEFAULT_BUCKETS)];
    const histogram = registerMetric(options, Histogram<string>, { ...config, buckets });
    return (value, labels) => histogram.observe(labels, value);
  }
  if (instrument === 'result') {
    // For prom-client's AggregatorRegistry, which by default adds up the workers of a cluster. That suits the other gauges.
    const lastResult = registerMetric(options, Gauge<string>, { ...config, aggregator: 'average' });
    return (value, labels) => lastResult.set(labels, value);
  }
  const gauge = registerMetric(options, instrument === 'inFlight' ? InFlightGauge : Gauge<string>, config);
  return (value, labels) => gauge.inc(labels, value);
}

/** Counts and times calls in a prom-client registry. It never fails the call. */
export const Measurable: MeasurableDecorator = builtIn(
  'Measurable',
  PrometheusMeter,
  'PrometheusAdviceModule',
);
