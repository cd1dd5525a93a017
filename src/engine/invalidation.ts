/** A wrapper, which remembers the chain of each receiver that it has been called on. */
export interface ReceiverCache {
  forget(): void;
}

let clock = 0;
let lastReset = 0;
const filledCaches = new Set<ReceiverCache>();
const collected = new FinalizationRegistry<ReceiverCache>((handle) => filledCaches.delete(handle));

/** A counter that tells whether a chain was built before or after a change that outdates it. */
export function tick(): number {
  return ++clock;
}

export function isSinceLastReset(moment: number): boolean {
  return moment > lastReset;
}

/** A weak handle, so that the global list of filled caches does not keep the wrapper's class alive. */
export function weakHandleTo(cache: ReceiverCache): ReceiverCache {
  const reference = new WeakRef(cache);
  const handle = { forget: () => reference.deref()?.forget() };
  collected.register(cache, handle);
  return handle;
}

/** Only a filled cache is listed for `forgetReceivers` to empty. */
export function trackReceiverCache(handle: ReceiverCache, isFilled: boolean): void {
  if (isFilled) filledCaches.add(handle);
  else filledCaches.delete(handle);
}

/** Outdates every chain in the process. For rare events, such as an app opening or closing. */
export function resetChains(): void {
  lastReset = tick();
  forgetReceivers();
}

/** Makes each wrapper ask again who owns its receivers. The chains that owners have built stay. */
export function forgetReceivers(): void {
  for (const handle of filledCaches) handle.forget();
}
