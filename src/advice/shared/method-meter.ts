import type { Advice, AroundCall, Call, Site } from '../../core.js';
import { isPlainObject } from '../../support/objects.js';
import { anObject, listOf, oneOf, rule, type Rules } from '../../support/option-rules.js';
import { kindOf } from '../../support/result-kind.js';
import { settle } from './options.js';
import { withStatePerRun } from './state-per-run.js';

export const INSTRUMENTS = {
  calls: 'Calls of advised methods that have ended, by outcome.',
  duration: 'How long calls of advised methods took, by outcome.',
  inFlight: 'Calls of advised methods that are under way.',
  result: 'The last number that an advised method returned.',
  resultSum: 'The running sum of the numbers that an advised method returned.',
};

export type Instrument = keyof typeof INSTRUMENTS;

export type Labels = Readonly<Record<string, string>>;

/** Options of `@Measurable`. */
export interface MeasurableOptions {
  /** The instruments to record. The default is `['calls', 'duration']`. A result that is no finite number is left out. */
  with?: readonly ('calls' | 'duration' | 'inFlight' | 'result' | 'resultSum')[];
}

/** What the modules of both metrics systems take. */
export interface MetricsOptions {
  /** App-wide defaults of `@Measurable`. */
  measurable?: MeasurableOptions;
  /** The upper bounds of the duration histogram's buckets, in seconds, ascending. */
  buckets?: readonly number[];
  /** More labels for every series, each computed from the call. Keep the set of values small. */
  labels?: Readonly<Record<string, (call: Call) => string | number>>;
}

const anInstrumentList = listOf(oneOf(...Object.keys(INSTRUMENTS)));

const RULES: Rules<MeasurableOptions> = {
  with: rule(
    `${anInstrumentList.expected}, and not empty`,
    (value) => anInstrumentList.accepts(value) && String(value) !== '',
  ),
};

export const METRICS_RULES: Rules<MetricsOptions> = {
  measurable: anObject,
  buckets: rule(
    'a list of ascending numbers',
    (value) =>
      Array.isArray(value) &&
      value.every((bound, index) => Number.isFinite(bound) && !(bound <= value[index - 1])),
  ),
  labels: rule(
    'an object of functions, with names of letters, digits and "_" other than class, method, outcome and le',
    (value) =>
      isPlainObject(value) &&
      Object.entries(value).every(
        ([name, read]) =>
          /^(?!(class|method|outcome|le)$)[a-z]\w*$/i.test(name) && typeof read === 'function',
      ),
  ),
};

/** Methods are often much faster than the requests that the usual buckets are made for. */
export const DEFAULT_BUCKETS = [0.0005, 0.001, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10];

interface Measurement {
  readonly labels: Labels;
  readonly startedAt: number;
  outcome: 'success' | 'failure' | 'cancelled';
  result?: unknown;
  /** From a place where a throw would fail the call. It is thrown by `afterFinally`, where it is only reported. */
  fault?: { error: unknown };
}

type Chosen = ReadonlySet<Instrument>;
type MeasuredCall = Call<MeasurableOptions, Measurement | undefined, Chosen>;

/** What `@Measurable` measures, and when. A subclass hands the numbers to one metrics system. */
export abstract class MethodMeter implements Advice<MeasurableOptions, Measurement | undefined, Chosen> {
  static readonly passive = true;
  static readonly followsQueries = true;

  protected constructor(private readonly settings: MetricsOptions) {}

  protected abstract record(instrument: Instrument, value: number, labels: Labels): void;

  prepare({ options }: Site<MeasurableOptions>): Chosen {
    return new Set(settle(options, this.settings.measurable, RULES).with ?? ['calls', 'duration']);
  }

  before(call: MeasuredCall): void {
    const labels: Record<string, string> = { class: call.className, method: call.methodName };
    for (const [name, read] of Object.entries(this.settings.labels ?? {})) labels[name] = String(read(call));
    call.state = this.begin(call, labels);
  }

  /** An Observable or a query is at work only once it is run, so each run is measured as a call. */
  around(call: AroundCall<MeasurableOptions, Measurement | undefined, Chosen>): unknown {
    const result = call.proceed();
    const atCall = call.state;
    const kind = kindOf(result);
    if (!atCall || (kind !== 'observable' && kind !== 'query')) return result;
    this.countInFlight(call, atCall, -1);
    return withStatePerRun(call, result as object, kind, () => ({
      state: { fault: atCall.fault, ...this.begin(call, atCall.labels) },
    }));
  }

  after({ state }: MeasuredCall, result: unknown): void {
    if (!state) return;
    state.outcome = 'success';
    state.result = result;
  }

  afterThrowing({ state }: MeasuredCall): void {
    if (state) state.outcome = 'failure';
  }

  afterFinally(call: MeasuredCall): void {
    const { state, prepared: chosen } = call;
    if (!state) return;
    const { labels, startedAt, outcome, result } = state;
    const seconds = (performance.now() - startedAt) / 1000;
    this.countInFlight(call, state, -1);
    if (chosen.has('calls')) this.record('calls', 1, { ...labels, outcome });
    if (chosen.has('duration')) this.record('duration', seconds, { ...labels, outcome });
    const number = typeof result === 'number' || typeof result === 'bigint' ? Number(result) : NaN;
    for (const instrument of ['result', 'resultSum'] as const) {
      if (chosen.has(instrument) && Number.isFinite(number)) this.record(instrument, number, labels);
    }
    if (state.fault) throw state.fault.error;
  }

  private begin(call: MeasuredCall, labels: Labels): Measurement {
    const measurement: Measurement = { labels, startedAt: performance.now(), outcome: 'cancelled' };
    this.countInFlight(call, measurement, 1);
    return measurement;
  }

  private countInFlight(call: MeasuredCall, measurement: Measurement, change: 1 | -1): void {
    try {
      if (call.prepared.has('inFlight')) this.record('inFlight', change, measurement.labels);
    } catch (error) {
      measurement.fault = { error };
    }
  }
}
