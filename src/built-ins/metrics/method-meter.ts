import type { Advice, AroundCall, Call, Site } from '../../core.js';
import { describeThrown } from '../../errors/thrown.js';
import { settle } from '../../options/settle-options.js';
import { LabelValues, UNKNOWN, type Labels } from './label-values.js';
import { MEASURABLE_RULES } from './metrics-options.js';
import type { Instrument, MeasurableOptions, MetricsOptions } from './metrics-options.js';
import { refusePromise } from './refuse-promise.js';

export type Recorder = (value: number, labels: Labels) => void;

type Outcome = 'success' | 'failure' | 'cancelled';

/** The labels of a call, and the same with each outcome that it has had. */
class Series {
  private readonly byOutcome: { [Name in Outcome]?: Labels } = {};

  constructor(readonly labels: Labels) {}

  with(outcome: Outcome): Labels {
    return (this.byOutcome[outcome] ??= { ...this.labels, outcome });
  }
}

interface Measurement {
  readonly series: Series;
  /** Missing once it has ended. */
  startedAt: number | undefined;
  /** What counts it as in flight, for as long as it does. */
  inFlight: Recorder | undefined;
  outcome: Outcome;
  /** The result, or the error. */
  value: unknown;
  /** From a place where a throw would fail the call. It is thrown by `afterFinally`, where it is only reported. */
  fault: { error: unknown } | undefined;
}

interface MeasuredMethod {
  readonly records: Readonly<Record<Instrument, boolean>>;
  /** Of every call, unless the module has `labels`. */
  readonly series: Series;
}

type MeasuredCall = Call<MeasurableOptions, Measurement, MeasuredMethod>;

const FEWER_VALUES = 'Have its function in "labels" return one of a few values, and never an id.';

/** What `@Measurable` measures, and when. A subclass hands the numbers to one metrics system. */
export abstract class MethodMeter implements Advice<MeasurableOptions, Measurement, MeasuredMethod> {
  static readonly passive = true;
  static readonly followsQueries = true;

  private readonly ownLabels: readonly {
    values: LabelValues;
    title: string;
    read: (call: Call) => unknown;
  }[];

  protected constructor(private readonly settings: MetricsOptions) {
    this.ownLabels = Object.entries(settings.labels ?? {}).map(([name, read]) => ({
      values: new LabelValues(name, FEWER_VALUES),
      title: `The label "${name}"`,
      read,
    }));
  }

  protected abstract record(instrument: Instrument, value: number, labels: Labels): void;

  /** For a system whose instruments may be replaced while a call is under way. */
  protected recorderOf(instrument: Instrument): Recorder {
    return (value, labels) => this.record(instrument, value, labels);
  }

  /** For a system that has more to say of a failure. */
  protected labelsOfFailure?(labels: Labels, error: unknown): Labels;

  prepare({ options, className, methodName }: Site<MeasurableOptions>): MeasuredMethod {
    const chosen = settle(options, this.settings.measurable, MEASURABLE_RULES).with ?? ['calls', 'duration'];
    return {
      records: {
        calls: chosen.includes('calls'),
        duration: chosen.includes('duration'),
        inFlight: chosen.includes('inFlight'),
        result: chosen.includes('result'),
        resultSum: chosen.includes('resultSum'),
      },
      series: new Series({ class: className, method: methodName }),
    };
  }

  /** A call is counted even if a label fails. */
  before(call: MeasuredCall): void {
    if (this.ownLabels.length === 0) return void (call.state = this.begin(call, call.prepared.series));
    const labels: Record<string, string> = { ...call.prepared.series.labels };
    const errors: unknown[] = [];
    for (const { values, title, read } of this.ownLabels) {
      try {
        labels[values.name] = values.admit(String(refusePromise(read(call), title)));
      } catch (error) {
        labels[values.name] = UNKNOWN;
        errors.push(error);
      }
    }
    call.state = this.begin(call, new Series(labels));
    if (errors.length > 0) {
      throw errors.length === 1
        ? errors[0]
        : new AggregateError(errors, errors.map(describeThrown).join('; '));
    }
  }

  /** A lazy result is at work only once it is run, so each run is measured as a call. */
  around(call: AroundCall<MeasurableOptions, Measurement, MeasuredMethod>): unknown {
    return call.proceedTracked({
      onLazy: end,
      onRun: (atCall) => {
        const measurement = this.begin(call, atCall.series);
        measurement.fault ??= atCall.fault;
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
    const { state } = call;
    const { records } = call.prepared;
    const { series, outcome, value } = state;
    const seconds = state.startedAt === undefined ? 0 : (performance.now() - state.startedAt) / 1000;
    end(state);
    let labels = series.with(outcome);
    if (outcome === 'failure') labels = this.labelsOfFailure?.(labels, value) ?? labels;
    if (records.calls) this.record('calls', 1, labels);
    if (records.duration) this.record('duration', seconds, labels);
    const isNumber = typeof value === 'number' || typeof value === 'bigint';
    if (outcome === 'success' && isNumber && Number.isFinite(Number(value))) {
      if (records.result) this.record('result', Number(value), series.labels);
      if (records.resultSum) this.record('resultSum', Number(value), series.labels);
    }
    if (state.fault) throw state.fault.error;
  }

  private begin(call: MeasuredCall, series: Series): Measurement {
    const startedAt = performance.now();
    const measurement: Measurement = {
      series,
      startedAt,
      inFlight: undefined,
      outcome: 'cancelled',
      value: undefined,
      fault: undefined,
    };
    if (!call.prepared.records.inFlight) return measurement;
    try {
      const inFlight = this.recorderOf('inFlight');
      inFlight(1, series.labels);
      measurement.inFlight = inFlight;
    } catch (error) {
      measurement.fault = { error };
    }
    return measurement;
  }
}

/** A subscription that is closed before it starts has no measurement, and finds the one that has ended last. */
function end(measurement: Measurement): void {
  const { inFlight } = measurement;
  measurement.startedAt = measurement.inFlight = undefined;
  measurement.outcome = 'cancelled';
  try {
    inFlight?.(-1, measurement.series.labels);
  } catch (error) {
    measurement.fault = { error };
  }
}
