import type { Advice, AroundCall, Call, Site } from '../../core.js';
import { LabelValues, throwAll, withComputedLabels } from './label-values.js';
import type { ComputedLabel, Labels } from './label-values.js';
import { MeasuredMethods } from './measured-methods.js';
import type { MeasuredMethod, MetricsSystem, Recorder } from './measured-methods.js';
import type { MeasurableOptions, MetricsOptions } from './metrics-options.js';

type Outcome = 'success' | 'failure' | 'cancelled';

/** A set of labels. It keeps its copies with an `outcome` label, so that a call need not make one. */
class Series {
  private readonly byOutcome: { [Name in Outcome]?: Labels } = {};

  constructor(readonly labels: Labels) {}

  withOutcome(outcome: Outcome): Labels {
    return (this.byOutcome[outcome] ??= { ...this.labels, outcome });
  }
}

/** One call, or one run of a lazy result. */
interface Measurement {
  /** The labels that are known when the call begins. */
  readonly series: Series;
  /** `undefined` once the measurement has stopped. */
  startedAt: number | undefined;
  /** The recorder that counts this call as in flight, until the measurement stops. */
  inFlight: Recorder | undefined;
  outcome: Outcome;
  /** The result, or the error. */
  value: unknown;
  /** A recorder's error. Thrown from `around` it would fail the call, so `afterFinally` throws it, where it is only reported. */
  deferred: { error: unknown } | undefined;
}

interface Prepared extends MeasuredMethod {
  /** The labels `class` and `method`. */
  readonly series: Series;
}

type MeasuredCall = Call<MeasurableOptions, Measurement, Prepared>;

/** The hooks of `@Measurable`. A subclass names the metrics system that gets the numbers. */
export abstract class MethodMeter implements Advice<MeasurableOptions, Measurement, Prepared> {
  static readonly passive = true;
  static readonly followsQueries = true;

  private readonly methods: MeasuredMethods;
  /** From the module's `labels`. */
  private readonly startLabels: readonly ComputedLabel<[Call]>[];

  protected constructor(
    settings: MetricsOptions,
    private readonly system: MetricsSystem,
  ) {
    this.methods = new MeasuredMethods(settings, system);
    this.startLabels = Object.entries(settings.labels ?? {}).map(([name, read]) => ({
      name,
      read,
      values: new LabelValues(name),
    }));
  }

  prepare(site: Site<MeasurableOptions>): Prepared {
    const { metrics, endLabels } = this.methods.add(site);
    return { metrics, endLabels, series: new Series({ class: site.className, method: site.methodName }) };
  }

  /** A call is counted even if a label's function fails. */
  before(call: MeasuredCall): void {
    const { series } = call.prepared;
    if (this.startLabels.length === 0) return void (call.state = start(call, series));
    const errors: unknown[] = [];
    call.state = start(call, new Series(withComputedLabels(series.labels, this.startLabels, [call], errors)));
    throwAll(errors);
  }

  /** A lazy result does its work only when it is run, so each run is measured as a call. */
  around(call: AroundCall<MeasurableOptions, Measurement, Prepared>): unknown {
    return call.proceedTracked({
      onLazy: stop,
      onRun: (atCall) => {
        const measurement = start(call, atCall.series);
        measurement.deferred ??= atCall.deferred;
        return measurement;
      },
    });
  }

  after({ state }: MeasuredCall, result: unknown): void {
    state.outcome = 'success';
    state.value = result;
  }

  afterThrowing({ state }: MeasuredCall, error: unknown): void {
    state.outcome = 'failure';
    state.value = error;
  }

  afterFinally(call: MeasuredCall): void {
    const { state, prepared } = call;
    const { outcome, value, startedAt } = state;
    const seconds = startedAt === undefined ? 0 : (performance.now() - startedAt) / 1000;
    stop(state);

    const errors = state.deferred ? [state.deferred.error] : [];
    let { series } = state;
    if (prepared.endLabels.length > 0) {
      const end = {
        result: outcome === 'success' ? value : undefined,
        error: outcome === 'failure' ? value : undefined,
      };
      series = new Series(withComputedLabels(series.labels, prepared.endLabels, [call, end], errors));
    }
    let labels = series.withOutcome(outcome);
    if (outcome === 'failure') labels = this.system.labelFailure?.(labels, value) ?? labels;

    const { metrics } = prepared;
    metrics.calls?.()(1, labels);
    metrics.duration?.()(seconds, labels);
    const isNumber = typeof value === 'number' || typeof value === 'bigint';
    if (outcome === 'success' && isNumber && Number.isFinite(Number(value))) {
      metrics.result?.()(Number(value), series.labels);
      metrics.resultSum?.()(Number(value), series.labels);
    }
    throwAll(errors);
  }
}

function start(call: MeasuredCall, series: Series): Measurement {
  const measurement: Measurement = {
    series,
    startedAt: performance.now(),
    inFlight: undefined,
    outcome: 'cancelled',
    value: undefined,
    deferred: undefined,
  };
  try {
    const inFlight = call.prepared.metrics.inFlight?.();
    inFlight?.(1, series.labels);
    measurement.inFlight = inFlight;
  } catch (error) {
    measurement.deferred = { error };
  }
  return measurement;
}

/** Also resets the measurement: a subscription that is closed before it starts reuses the last stopped measurement. */
function stop(measurement: Measurement): void {
  const { inFlight } = measurement;
  measurement.startedAt = measurement.inFlight = undefined;
  measurement.outcome = 'cancelled';
  try {
    inFlight?.(-1, measurement.series.labels);
  } catch (error) {
    measurement.deferred = { error };
  }
}
