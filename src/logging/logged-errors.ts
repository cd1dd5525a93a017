import { isObject } from '../reflect/objects.js';

const logged = new WeakSet<object>();

/** Spares an error a second line from the library. */
export function noteLogged(error: unknown): void {
  if (isObject(error)) logged.add(error);
}

export function wasLogged(error: unknown): boolean {
  return logged.has(error as object);
}
