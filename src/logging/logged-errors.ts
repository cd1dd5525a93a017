import { isObject } from '../reflect/objects.js';

const logged = new WeakSet<object>();

/** Records that the error is in the log, so that the library does not also report it as an ignored rejection. */
export function noteLogged(error: unknown): void {
  if (isObject(error)) logged.add(error);
}

export function wasLogged(error: unknown): boolean {
  return logged.has(error as object);
}

let stackCount = 0;
/** For each error, the logger that its stack last went to, and the `stackCount` after that. */
const printedStacks = new WeakMap<object, { destination: unknown; count: number }>();

/** How many stacks have been claimed so far. A call notes this as it begins, for `claimStack`. */
export function stacksClaimed(): number {
  return stackCount;
}

/**
 * Says whether to print the error's stack, and if so records it as printed. A stack that an inner call has written to the
 * same logger is not printed again. If a later call throws the same error, its stack is printed again.
 */
export function claimStack(error: unknown, destination: unknown, claimedBeforeCall: number): boolean {
  if (!isObject(error)) return true;
  const printed = printedStacks.get(error);
  if (printed && printed.destination === destination && printed.count > claimedBeforeCall) return false;
  printedStacks.set(error, { destination, count: ++stackCount });
  return true;
}
