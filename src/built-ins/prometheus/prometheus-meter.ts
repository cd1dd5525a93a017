import { Inject, Injectable } from '@nestjs/common';
import { Counter, Gauge, Histogram } from 'prom-client';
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
  const gauge = registerMetric(options, Gauge<string>, config);
  if (instrument === 'result') return (value, labels) => gauge.set(labels, value);
  return (value, labels) => gauge.inc(labels, value);
}

/** Counts and times calls in a prom-client registry. It never fails the call. */
export const Measurable: MeasurableDecorator = builtIn(
  'Measurable',
  PrometheusMeter,
  'PrometheusAdviceModule',
);
