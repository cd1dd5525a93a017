import type { Call } from '../../core.js';
import { isPlainObject } from '../../reflect/objects.js';
import { anObject, listOf, oneOf, rule, type Rules } from '../../options/option-rules.js';

export const INSTRUMENTS = {
  calls: 'Calls of advised methods that have ended, by outcome.',
  duration: 'How long calls of advised methods took, by outcome.',
  inFlight: 'Calls of advised methods that are under way.',
  result: 'The last number that an advised method returned.',
  resultSum: 'The running sum of the numbers that an advised method returned.',
};

export type Instrument = keyof typeof INSTRUMENTS;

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
  /** More labels for every series, each computed from the call. A label keeps its first 1,000 values apart, and folds the rest into `_OTHER`. */
  labels?: Readonly<Record<string, (call: Call) => string | number>>;
}

const anInstrumentList = listOf(oneOf(...Object.keys(INSTRUMENTS)));

export const MEASURABLE_RULES: Rules<MeasurableOptions> = {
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
