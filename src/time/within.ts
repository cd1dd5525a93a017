/** What `within` gives when its time has run out. */
export const TIMED_OUT = Symbol('timed out');
/** What `within` gives when its `WaitGroup` has been woken. */
export const WOKEN = Symbol('woken');

/** Waits that can be ended together. A wait leaves its group when it ends, so a group that is never woken does not grow. */
export class WaitGroup {
  /** For each wait, the function that ends it. */
  readonly waits = new Set<() => void>();

  wake(): void {
    for (const wake of this.waits) wake();
  }
}

interface WaitOptions {
  /** When it aborts, the wait rejects with its reason. */
  readonly signal?: AbortSignal;
  /** The time does not run out until this has resolved. */
  readonly notBefore?: Promise<unknown>;
  readonly group?: WaitGroup;
}

/**
 * Settles as `work` does, unless `ms` pass first. What the work does after that is ignored. Without work, it is a pause.
 * The timer keeps the process alive, and is cleared as soon as the wait ends.
 */
export function within<Value = never>(
  ms: number,
  work: Promise<Value> | undefined,
  { signal, notBefore, group }: WaitOptions = {},
): Promise<Value | typeof TIMED_OUT | typeof WOKEN> {
  return new Promise((resolve, reject) => {
    const end = <Outcome>(settle: (outcome: Outcome) => void, outcome: NoInfer<Outcome>): void => {
      clearTimeout(timer);
      signal?.removeEventListener('abort', abort);
      group?.waits.delete(wake);
      settle(outcome);
    };
    const timeOut = (): void => end(resolve, TIMED_OUT);
    const wake = (): void => end(resolve, WOKEN);
    const abort = (): void => end(reject, signal!.reason);
    const timer = setTimeout(notBefore ? () => void notBefore.then(timeOut) : timeOut, Math.max(0, ms));
    group?.waits.add(wake);
    signal?.addEventListener('abort', abort);
    if (signal?.aborted) abort();
    work?.then(
      (value) => end(resolve, value),
      (error: unknown) => end(reject, error),
    );
  });
}
