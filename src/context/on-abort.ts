import { getOrAdd } from '../reflect/objects.js';

/**
 * Each signal gets one real listener, which calls this set. `addEventListener` searches all of a signal's listeners,
 * which would take quadratic time for many calls under one time limit.
 */
const listenersBySignal = new WeakMap<AbortSignal, Set<() => void>>();

/** Calls `listener` when the signal aborts, or now if it has. Returns the function that stops listening. */
export function onAbort(signal: AbortSignal | undefined, listener: () => void): () => void {
  if (signal?.aborted) listener();
  if (!signal || signal.aborted) return () => undefined;

  const listeners = getOrAdd(listenersBySignal, signal, () => new Set());
  if (listeners.size === 0) signal.addEventListener('abort', callListeners, { once: true });
  listeners.add(listener);
  return () => {
    if (listeners.delete(listener) && listeners.size === 0) {
      signal.removeEventListener('abort', callListeners);
    }
  };
}

function callListeners(this: AbortSignal): void {
  for (const listener of listenersBySignal.get(this)!) listener();
}
