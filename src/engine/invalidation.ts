/** Something that remembers a receiver, and with it an app. */
interface ReceiverCache {
  forget(): void;
}

let now = 0;
let lastReset = 0;
const filledCaches = new Set<ReceiverCache>();

/** A clock that orders the building of chains against the changes that outdate them. */
export function tick(): number {
  return ++now;
}

export function isSinceLastReset(moment: number): boolean {
  return moment > lastReset;
}

export function trackReceiverCache(holder: ReceiverCache, isFilled: boolean): void {
  if (isFilled) filledCaches.add(holder);
  else filledCaches.delete(holder);
}

/** Outdates every chain in the process. For rare events, such as an app opening or closing. */
export function resetChains(): void {
  lastReset = tick();
  forgetReceivers();
}

/** For when an object may have changed hands. The chains themselves stay. */
export function forgetReceivers(): void {
  for (const holder of filledCaches) holder.forget();
}
