export const TIMED_OUT = Symbol('timed out');

/**
 * Settles as `work` does, unless the time runs out or the signal aborts first. Without work, it is a pause.
 * @param notBefore the time does not run out until this has resolved
 */
export function within<Value>(
  ms: number,
  signal: AbortSignal | undefined,
  work?: Promise<Value>,
  notBefore?: Promise<unknown>,
): Promise<Value | typeof TIMED_OUT> {
  let stop!: () => void;
  return new Promise<Value | typeof TIMED_OUT>((resolve, reject) => {
    const timeOut = (): void => resolve(TIMED_OUT);
    const timer = setTimeout(notBefore ? () => void notBefore.then(timeOut) : timeOut, Math.max(0, ms));
    const abort = (): void => reject(signal!.reason);
    stop = () => {
      clearTimeout(timer);
      signal?.removeEventListener('abort', abort);
    };
    if (signal?.aborted) abort();
    signal?.addEventListener('abort', abort);
    work?.then(resolve, reject);
  }).finally(stop);
}
