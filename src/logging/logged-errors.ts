import { isObject } from '../reflect/objects.js';

const logged = new WeakSet<object>();

/** Records that the error is in the log, so that the library does not also report it as an ignored rejection. */
export function noteLogged(error: unknown): void {
  if (isObject(error)) logged.add(error);
}

export function wasLogged(error: unknown): boolean {
  return logged.has(error as object);
}
