import { SilenceTimeout } from '../../time/silence-timeout.js';

/** The timeout of a release, and the shortest timeout of any other request to the store. */
export const STORE_TIMEOUT_MS = 1000;

/** A time in which the `LockStore` owes an answer. */
export class StoreSilence {
  readonly since = performance.now();
  /** Resolves once the store is to blame. A pause of this process's own event loop does not count against it. */
  readonly isTooLong: Promise<void>;
  /** To call when the answer has come, or nobody waits for it any more. */
  end!: () => void;

  constructor() {
    const ended = new Promise<void>((resolve) => (this.end = resolve));
    const limited = new SilenceTimeout(STORE_TIMEOUT_MS).limit(ended);
    this.isTooLong = new Promise((resolve) => void limited.catch(() => resolve()));
  }
}
