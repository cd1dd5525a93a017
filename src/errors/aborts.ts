/** Whether an error only says that the work obeyed a signal. Some clients, such as axios, leave out the signal's reason. */
export function isDueToAbort(error: unknown, reason: unknown): boolean {
  const { cause, name } = (error ?? {}) as Partial<Error>;
  return error === reason || cause === reason || name === 'AbortError' || name === 'CanceledError';
}
