import { isQueueTimeout } from '../../errors/aborts.js';
import { UnavailableError } from '../../errors/unavailable.error.js';

/** A call was refused because its circuit is open. Over HTTP it is a 503, with `Retry-After` where that is known. */
export class CircuitOpenError extends UnavailableError {
  override name = 'CircuitOpenError';

  constructor(
    fullName: string,
    /** When the circuit will let a trial call through. A tripped circuit and a `@Resilient` policy do not say. */
    readonly retryAfterSeconds?: number,
    cause?: unknown,
  ) {
    super(503, `${fullName} was not called, because its circuit breaker is open. Try again later.`, cause);
  }
}

/** A call was refused because every slot is taken and the queue is full. Over HTTP it is a 503. */
export class QueueFullError extends UnavailableError {
  override name = 'QueueFullError';

  constructor(fullName: string, cause?: unknown) {
    super(
      503,
      `${fullName} was not called, because its concurrency limit's queue is full. Try again later.`,
      cause,
    );
  }
}

/** Whether the app's own limits made a call fail, and not the service that it was meant for. */
export function isDueToOwnLimits(error: unknown): boolean {
  return (
    error instanceof QueueFullError ||
    error instanceof CircuitOpenError ||
    // A busy lock.
    (error instanceof UnavailableError && error.getStatus() === 409) ||
    isQueueTimeout(error)
  );
}
