import { logFailure } from '../../errors/log-failure.js';
import { describeThrown } from '../../errors/thrown.js';

/** The functions that were given to `Site#onRemove`. Each runs once, the newest first. */
export class Cleanups {
  private pending: (() => void)[] | undefined;
  private hasRun = false;

  /** @param onFirst called with the first cleanup, so that a `prepare` that has none costs no bookkeeping */
  constructor(private readonly onFirst?: () => void) {}

  readonly add = (cleanup: () => void): void => {
    if (this.hasRun) return runLogged(cleanup);
    if (this.pending) return void this.pending.push(cleanup);
    this.pending = [cleanup];
    this.onFirst?.();
  };

  run(): void {
    this.hasRun = true;
    this.pending?.splice(0).reverse().forEach(runLogged);
  }
}

/** A cleanup that fails must not leave the advice half removed. */
function runLogged(cleanup: () => unknown): void {
  new Promise((resolve) => resolve(cleanup())).catch((error: unknown) =>
    logFailure(`A function given to site.onRemove failed with ${describeThrown(error)}`, error),
  );
}
