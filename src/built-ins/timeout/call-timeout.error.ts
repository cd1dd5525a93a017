import { UnavailableError } from '../../errors/unavailable.error.js';

/** A call ran past its `@TimeLimited`. Over HTTP it is a 504. */
export class CallTimeoutError extends UnavailableError {
  override name = 'CallTimeoutError';

  constructor(
    /** The class whose limit ran out. */
    readonly className: string,
    /** The method whose limit ran out. */
    readonly methodName: string,
    /** The limit. */
    readonly ms: number,
  ) {
    super(
      504,
      `${className}#${methodName} did not finish within the ${ms} ms of its TimeLimited. Speed it up, or raise "ms".`,
    );
  }
}
