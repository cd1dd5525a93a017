import { randomUUID } from 'node:crypto';
import { AdvisorError } from './advisor.error.js';
import { describeThrown } from './thrown.js';

export type Phase = 'before' | 'after' | 'afterThrowing' | 'afterFinally';

type Details = Pick<
  CallbackError,
  'cause' | 'phase' | 'className' | 'methodName' | 'adviceName' | 'definedAt'
>;

/** A `before`, `after`, `afterThrowing` or `afterFinally` hook or callback failed. */
export class CallbackError extends AdvisorError {
  override name = 'CallbackError';
  /** What the hook threw, as it was. */
  declare readonly cause: unknown;
  /** Unique to this failure. Clients see it as `errorId`, so a report can be matched with the log. */
  readonly id: string = randomUUID();
  /** The name of the hook that failed. */
  readonly phase: Phase;
  /** The class of the call's receiver. */
  readonly className: string;
  /** The advised method. */
  readonly methodName: string;
  /** The advice class, or the callback's function. */
  readonly adviceName: string;
  /** The file and line where the advice was put on the method. */
  readonly definedAt: string;

  constructor(
    { cause, phase, className, methodName, adviceName, definedAt }: Details,
    { subject = `The ${phase} hook of ${adviceName}`, fix = 'Fix the hook.' } = {},
  ) {
    super(
      `${subject} on ${className}#${methodName} failed with ${describeThrown(cause)} ` +
        `(declared at ${definedAt}). ${fix}`,
      { cause },
    );
    this.phase = phase;
    this.className = className;
    this.methodName = methodName;
    this.adviceName = adviceName;
    this.definedAt = definedAt;
  }
}
