import type { AdviceDecorator, Call, MethodCall, ResultOfMember } from '../../core.js';
import type { DecoratorArguments, Unknown } from '../../decorators/typed-options.js';
import { aBoolean, aName, anObject, listOf, oneOf, rule, type Rules } from '../../options/option-rules.js';
import { isPlainObject } from '../../reflect/objects.js';

/** What `@Measurable` can record, each with the description that the metrics system shows. */
export const INSTRUMENTS = {
  calls: 'Calls of advised methods that have ended, by outcome.',
  duration: 'How long calls of advised methods took, by outcome.',
  inFlight: 'Calls of advised methods that are under way.',
  result: 'The last number that an advised method returned.',
  resultSum: 'The running sum of the numbers that an advised method returned.',
};

export type Instrument = keyof typeof INSTRUMENTS;

/** How a call has ended. Both fields are `undefined` if it was cancelled. */
export interface CallEnd<Result = unknown> {
  /** `undefined` unless the call succeeded. */
  readonly result: Result | undefined;
  /** `undefined` unless the call failed. */
  readonly error: unknown;
}

/** Declared as a method, so that its parameters may be annotated more narrowly. */
type LabelFunction<OwnCall, Result> = {
  label(call: OwnCall, end: CallEnd<Result>): string | number | boolean | null | undefined;
}['label'];

/** Options of `@Measurable`. */
export interface MeasurableOptions<OwnCall = Call, Result = unknown> {
  /** The instruments to record. The default is `['calls', 'duration']`. A result that is no finite number is left out. */
  with?: readonly ('calls' | 'duration' | 'inFlight' | 'result' | 'resultSum')[];
  /** Gives the method series of its own, such as `<name>_calls_total`. Methods with one name need the same labels. */
  name?: string;
  /** More labels, computed when the call ends, so `inFlight` has none of them. Each keeps 1,000 values apart. */
  labels?: Readonly<Record<string, LabelFunction<OwnCall, Result>>>;
}

/** The type of `Measurable`, whose label functions are typed from the decorated method. */
export type MeasurableDecorator = <Member = Unknown, Holder = Unknown>(
  ...args: DecoratorArguments<
    MeasurableOptions,
    Member,
    Holder,
    MeasurableOptions<MethodCall<Member, Holder>, ResultOfMember<Member>>
  >
) => AdviceDecorator<Member, Holder>;

/** The options that `PrometheusAdviceModule` and `OtelAdviceModule` have in common. */
export interface MetricsOptions {
  /** App-wide defaults of `@Measurable`. */
  measurable?: MeasurableOptions;
  /** The upper bounds of the duration histogram's buckets, in seconds, ascending. */
  buckets?: readonly number[];
  /** More labels for every series of `@Measurable`, computed when the call begins. Each keeps 1,000 values apart. */
  labels?: Readonly<Record<string, (call: Call) => string | number>>;
  /** `false` leaves out the counter of events, and the gauges of circuits and limits. */
  events?: boolean;
}

const anInstrumentList = listOf(oneOf(...Object.keys(INSTRUMENTS)));

const labelFunctions = rule(
  'an object of functions, with names of letters, digits and "_" other than class, method, outcome and le',
  (value) =>
    isPlainObject(value) &&
    Object.entries(value).every(
      ([name, read]) => /^(?!(class|method|outcome|le)$)[a-z]\w*$/i.test(name) && typeof read === 'function',
    ),
);

export const MEASURABLE_RULES: Rules<MeasurableOptions> = {
  with: rule(
    `${anInstrumentList.expected}, and not empty`,
    (value) => anInstrumentList.accepts(value) && String(value) !== '',
  ),
  name: aName,
  labels: labelFunctions,
};

export const METRICS_RULES: Rules<MetricsOptions> = {
  measurable: anObject,
  buckets: rule(
    'a list of ascending numbers',
    (value) =>
      Array.isArray(value) &&
      value.every((bound, index) => Number.isFinite(bound) && !(bound <= value[index - 1])),
  ),
  labels: labelFunctions,
  events: aBoolean,
};

/** In seconds. They start lower than the usual buckets, since a method is often much faster than a request. */
export const DEFAULT_BUCKETS = [0.0005, 0.001, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10];
