import { LogWriter } from '../../support/logs/log-writer.js';

export type Labels = Readonly<Record<string, string>>;

/** As OpenTelemetry spells it. */
export const OTHER = '_OTHER';
/** The value of a label whose function threw. */
export const UNKNOWN = '_UNKNOWN';

const MAX_VALUES = 1000;

/** The values of one label in one app. Each makes series that stay for good, so there is a limit. */
export class LabelValues {
  private readonly known = new Set<string>();
  private hasWarned = false;

  /** @param fix how to have fewer values */
  constructor(
    readonly name: string,
    private readonly fix: string,
  ) {}

  admit(value: string): string {
    if (this.known.has(value)) return value;
    if (this.known.size < MAX_VALUES) return (this.known.add(value), value);
    if (!this.hasWarned) {
      this.hasWarned = true;
      new LogWriter('Measurable').report(
        'warn',
        `The label "${this.name}" has more than ${MAX_VALUES} values. Further ones are counted as "${OTHER}". ${this.fix}`,
      );
    }
    return OTHER;
  }
}
