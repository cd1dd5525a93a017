/** Something that remembers a receiver, and with it an app. */
interface Forgetful {
  forget(): void;
}

let now = 0;
let lastReset = 0;
const remembering = new Set<Forgetful>();

/** A clock that orders the building of chains against the changes that outdate them. */
export function tick(): number {
  return ++now;
}

export function isSinceLastReset(moment: number): boolean {
  return moment > lastReset;
}

export function trackMemory(holder: Forgetful, isRemembering: boolean): void {
  if (isRemembering) remembering.add(holder);
  else remembering.delete(holder);
}

/** Outdates every chain in the process. For rare events, such as an app opening or closing. */
export function resetChains(): void {
  lastReset = tick();
  for (const holder of remembering) holder.forget();
}
