import { LogWriter } from '../../logging/log-writer.js';

export type Labels = Readonly<Record<string, string>>;

/** As OpenTelemetry spells it. */
export const OTHER = '_OTHER';
/** The value of a label whose function threw. */
export const UNKNOWN = '_UNKNOWN';

const MAX_VALUES = 1000;
/** A scrape repeats the value in each line of each series. */
const MAX_LENGTH = 256;

const TOO_MANY = `has more than ${MAX_VALUES} values. Further ones are`;
const TOO_LONG = `has a value of more than ${MAX_LENGTH} characters. Such values are`;

/** The values of one label in one app. Each makes series that stay for good, so there is a limit. */
export class LabelValues {
  private readonly known = new Set<string>();
  private readonly warnedOf = new Set<string>();

  /** @param fix how to have fewer values */
  constructor(
    readonly name: string,
    private readonly fix: string,
  ) {}

  admit(value: string): string {
    if (this.known.has(value)) return value;
    if (value.length > MAX_LENGTH) return this.fold(TOO_LONG);
    if (this.known.size === MAX_VALUES) return this.fold(TOO_MANY);
    this.known.add(value);
    return value;
  }

  private fold(reason: string): string {
    if (!this.warnedOf.has(reason)) {
      this.warnedOf.add(reason);
      new LogWriter('Measurable').report(
        'warn',
        `The label "${this.name}" ${reason} counted as "${OTHER}". ${this.fix}`,
      );
    }
    return OTHER;
  }
}
