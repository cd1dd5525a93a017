import { UnavailableError } from '../../errors/unavailable.error.js';

/** A call was refused because it did not get the lock of its `@Exclusive`. Over HTTP it is a 409. */
export class LockBusyError extends UnavailableError {
  override name = 'LockBusyError';

  constructor(fullName: string, reason = 'another call holds its lock. Try again later.') {
    super(409, `${fullName} was not called, because ${reason}`);
  }
}

/** The `LockStore` has failed, or a lock is lost, also through `maxHoldMs`. Over HTTP it is a 503. */
export class LockStoreError extends UnavailableError {
  override name = 'LockStoreError';

  constructor(message: string, cause?: unknown) {
    super(503, message, cause);
  }
}
