import { Inject, Injectable } from '@nestjs/common';
import { metrics, type Meter, type MeterProvider } from '@opentelemetry/api';
import { getOrAdd } from '../../reflect/objects.js';
import { safeLine } from '../../redaction/safe-text.js';
import { builtIn } from '../../decorators/built-in-decorator.js';
import { LabelValues, OTHER, type Labels } from '../metrics/label-values.js';
import { MethodMeter, type Recorder } from '../metrics/method-meter.js';
import { DEFAULT_BUCKETS, INSTRUMENTS, type Instrument } from '../metrics/metrics-options.js';
import { errorNameOf, isError } from '../../redaction/values/error-summary.js';
import { OTEL_OPTIONS, SCOPE_NAME, type OtelAdviceOptions } from './otel-options.js';

/** The advice behind the `@Measurable` of `nestjs-advisor/opentelemetry`. */
@Injectable()
export class OtelMeter extends MethodMeter {
  /** By provider, because an SDK may register the global one after the app has started. */
  private readonly recorders = new WeakMap<MeterProvider, Map<Instrument, Recorder>>();
  private readonly errorTypes = new LabelValues('error.type', 'Give errors of one kind one name.');

  constructor(@Inject(OTEL_OPTIONS.token) private readonly options: OtelAdviceOptions) {
    super(options);
  }

  protected record(instrument: Instrument, value: number, labels: Labels): void {
    this.recorderOf(instrument)(value, labels);
  }

  protected override recorderOf(instrument: Instrument): Recorder {
    const provider = this.options.meterProvider ?? metrics.getMeterProvider();
    const recorders = getOrAdd(this.recorders, provider, () => new Map());
    return getOrAdd(recorders, instrument, () => this.create(instrument, provider.getMeter(SCOPE_NAME)));
  }

  protected override labelsOfFailure(labels: Labels, error: unknown): Labels {
    const type = isError(error) ? this.errorTypes.admit(safeLine(errorNameOf(error)) || OTHER) : OTHER;
    return { ...labels, 'error.type': type };
  }

  private create(instrument: Instrument, meter: Meter): Recorder {
    const description = INSTRUMENTS[instrument];
    switch (instrument) {
      case 'calls':
        return adding(meter.createCounter('advisor.method.calls', { description, unit: '{call}' }));
      case 'duration': {
        const advice = { explicitBucketBoundaries: [...(this.options.buckets ?? DEFAULT_BUCKETS)] };
        return recording(
          meter.createHistogram('advisor.method.duration', { description, unit: 's', advice }),
        );
      }
      case 'inFlight':
        return adding(
          meter.createUpDownCounter('advisor.method.active_calls', { description, unit: '{call}' }),
        );
      case 'result':
        return recording(meter.createGauge('advisor.method.result.last', { description }));
      case 'resultSum':
        return adding(meter.createUpDownCounter('advisor.method.result.accumulated', { description }));
    }
  }
}

const adding = (counter: { add: Recorder }): Recorder => counter.add.bind(counter);
const recording = (instrument: { record: Recorder }): Recorder => instrument.record.bind(instrument);

/** Counts and times calls with OpenTelemetry instruments. It never fails the call. */
export const Measurable = builtIn('Measurable', OtelMeter, 'OtelAdviceModule');
