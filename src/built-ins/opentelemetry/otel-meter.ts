import { Inject, Injectable } from '@nestjs/common';
import type { Meter } from '@opentelemetry/api';
import { builtIn } from '../../decorators/built-in-decorator.js';
import { rule } from '../../options/option-rules.js';
import { safeLine } from '../../redaction/safe-text.js';
import { errorNameOf, isError } from '../../redaction/values/error-summary.js';
import { LabelValues, OTHER } from '../metrics/label-values.js';
import type { Recorder } from '../metrics/measured-methods.js';
import { MethodMeter } from '../metrics/method-meter.js';
import { DEFAULT_BUCKETS, INSTRUMENTS } from '../metrics/metrics-options.js';
import type { Instrument, MeasurableDecorator } from '../metrics/metrics-options.js';
import { forCurrentMeter, OTEL_OPTIONS, type OtelAdviceOptions } from './otel-options.js';

/** OpenTelemetry allows 255 characters, and the instrument's suffix needs some of them. */
const aMetricName = rule(
  'an OpenTelemetry name: a letter, then up to 230 letters, digits, "_", ".", "-" and "/"',
  (value) => typeof value === 'string' && /^[a-z][\w./-]{0,230}$/i.test(value),
);

/** The advice behind the `@Measurable` of `nestjs-advisor/opentelemetry`. */
@Injectable()
export class OtelMeter extends MethodMeter {
  constructor(@Inject(OTEL_OPTIONS.token) options: OtelAdviceOptions) {
    const errorTypes = new LabelValues('error.type', 'Give errors of one kind one name.');
    super(options, {
      defaultName: 'advisor.method',
      nameRule: aMetricName,
      createMetric: (name, instrument) =>
        forCurrentMeter(options, (meter) => createRecorder(meter, name, instrument, options.buckets)),
      labelFailure: (labels, error) => ({
        ...labels,
        'error.type': isError(error) ? errorTypes.admit(safeLine(errorNameOf(error)) || OTHER) : OTHER,
      }),
    });
  }
}

function createRecorder(
  meter: Meter,
  name: string,
  instrument: Instrument,
  buckets: readonly number[] = DEFAULT_BUCKETS,
): Recorder {
  const description = INSTRUMENTS[instrument];
  switch (instrument) {
    case 'calls':
      return adding(meter.createCounter(`${name}.calls`, { description, unit: '{call}' }));
    case 'duration': {
      const advice = { explicitBucketBoundaries: [...buckets] };
      return recording(meter.createHistogram(`${name}.duration`, { description, unit: 's', advice }));
    }
    case 'inFlight':
      return adding(meter.createUpDownCounter(`${name}.active_calls`, { description, unit: '{call}' }));
    case 'result':
      return recording(meter.createGauge(`${name}.result.last`, { description }));
    case 'resultSum':
      return adding(meter.createUpDownCounter(`${name}.result.accumulated`, { description }));
  }
}

const adding = (counter: { add: Recorder }): Recorder => counter.add.bind(counter);
const recording = (instrument: { record: Recorder }): Recorder => instrument.record.bind(instrument);

/** Counts and times calls with OpenTelemetry instruments. It never fails the call. */
export const Measurable: MeasurableDecorator = builtIn('Measurable', OtelMeter, 'OtelAdviceModule');
