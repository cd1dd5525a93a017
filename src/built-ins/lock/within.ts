export const TIMED_OUT = Symbol('timed out');

/** Settles as `work` does, unless the time runs out or the signal aborts first. Without work, it is a pause. */
export function within<Value>(
  ms: number,
  signal: AbortSignal | undefined,
  work?: Promise<Value>,
): Promise<Value | typeof TIMED_OUT> {
  let stop!: () => void;
  return new Promise<Value | typeof TIMED_OUT>((resolve, reject) => {
    const timer = setTimeout(resolve, Math.max(0, ms), TIMED_OUT);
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
