import { refusePromise } from '../../async/refuse-promise.js';
import { describeThrown } from '../../errors/thrown.js';
import { warnOnce } from '../../logging/say-once.js';

export type Labels = Readonly<Record<string, string>>;

/** Replaces a label's value that is over a limit. It is OpenTelemetry's own spelling. */
export const OTHER = '_OTHER';
/** The value of a label whose function threw. */
const UNKNOWN = '_UNKNOWN';

const MAX_VALUES = 1000;
/** A scrape repeats the value in each line of each series. */
const MAX_LENGTH = 256;

const TOO_MANY = `has more than ${MAX_VALUES} values. Further ones are`;
const TOO_LONG = `has a value of more than ${MAX_LENGTH} characters. Such values are`;

/** Bounds the values of one label in one app, because each value creates series that are never removed. */
export class LabelValues {
  private readonly known = new Set<string>();

  /** @param fix tells the user how to have fewer values */
  constructor(
    private readonly name: string,
    private readonly fix = 'Have its function in "labels" return one of a few values, and never an id.',
  ) {}

  /** The value itself, or `_OTHER` if it is too long or one too many. */
  admit(value: string): string {
    if (this.known.has(value)) return value;
    if (value.length <= MAX_LENGTH && this.known.size < MAX_VALUES) {
      this.known.add(value);
      return value;
    }
    const reason = value.length > MAX_LENGTH ? TOO_LONG : TOO_MANY;
    warnOnce(this, `The label "${this.name}" ${reason} counted as "${OTHER}". ${this.fix}`, 'Measurable');
    return OTHER;
  }
}

/** A label that a function in a `labels` option computes. */
export interface ComputedLabel<Given extends unknown[]> {
  readonly name: string;
  readonly read: (...given: Given) => unknown;
  readonly values: LabelValues;
}

/** Adds the computed labels to `base`. One whose function fails is `_UNKNOWN`, and its error is added to `errors`. */
export function withComputedLabels<Given extends unknown[]>(
  base: Labels,
  computed: readonly ComputedLabel<Given>[],
  given: Given,
  errors: unknown[],
): Labels {
  const labels = { ...base };
  for (const { name, read, values } of computed) {
    try {
      labels[name] = values.admit(String(refusePromise(read(...given), `The label "${name}"`)));
    } catch (error) {
      labels[name] = UNKNOWN;
      errors.push(error);
    }
  }
  return labels;
}

/** Throws the errors as one, if there are any. */
export function throwAll(errors: readonly unknown[]): void {
  if (errors.length === 1) throw errors[0];
  if (errors.length > 1) throw new AggregateError(errors, errors.map(describeThrown).join('; '));
}
