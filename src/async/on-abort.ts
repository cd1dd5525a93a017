import { getOrAdd } from '../reflect/objects.js';

interface Listening {
  readonly listener: (reason: unknown) => void;
  signal: AbortSignal;
}

/**
 * Each signal gets one real listener, which calls this set. `addEventListener` searches all of a signal's listeners,
 * which would take quadratic time for many calls under one time limit.
 */
const bySignal = new WeakMap<AbortSignal, Set<Listening>>();

/** Calls `listener` when the signal aborts, or now if it has. Returns the function that stops listening. */
export function onAbort(signal: AbortSignal | undefined, listener: Listening['listener']): () => void {
  if (!signal) return () => undefined;
  const listening = { listener, signal };
  add(listening);
  return () => remove(listening);
}

/** Makes those who listen to `from`, which will never abort now, listen to another signal. */
export function handOverListeners(from: AbortSignal, to: { readonly signal: AbortSignal }): void {
  for (const listening of bySignal.get(from) ?? []) {
    remove(listening);
    listening.signal = to.signal;
    add(listening);
  }
}

function add(listening: Listening): void {
  const { signal, listener } = listening;
  if (signal.aborted) return listener(signal.reason);
  const all = getOrAdd(bySignal, signal, () => new Set());
  if (all.size === 0) signal.addEventListener('abort', callListeners, { once: true });
  all.add(listening);
}

function remove(listening: Listening): void {
  const all = bySignal.get(listening.signal);
  if (all?.delete(listening) && all.size === 0) listening.signal.removeEventListener('abort', callListeners);
}

function callListeners(this: AbortSignal): void {
  for (const { listener } of bySignal.get(this)!) listener(this.reason);
}
