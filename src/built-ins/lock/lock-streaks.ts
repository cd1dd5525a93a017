/** The longest pause before a call asks the store again. */
export const POLL_MS = 50;
/** A lock that is free for this long is found by every process that waits for it. */
export const GIVE_WAY_MS = POLL_MS * 1.2;
const MAX_REMEMBERED = 1000;

/**
 * Remembers since when this app has had a store's lock, across the moment between one call and the next. Without that,
 * a caller in a loop would take the lock again before any other process had seen it free.
 */
export class LockStreaks {
  /** The one that was released first comes first. */
  private readonly byKey = new Map<string, { since: number; releasedAt: number }>();

  suspend(key: string, since: number): void {
    const now = performance.now();
    for (const [oldKey, { releasedAt }] of this.byKey) {
      if (now - releasedAt < GIVE_WAY_MS && this.byKey.size < MAX_REMEMBERED) break;
      this.byKey.delete(oldKey);
    }
    this.byKey.set(key, { since, releasedAt: now });
  }

  /** Gives the start of the streak that a new call continues, if there is one. */
  resume(key: string): number | undefined {
    const streak = this.byKey.get(key);
    if (!streak) return undefined;
    this.byKey.delete(key);
    const now = performance.now();
    const freeMs = now - streak.releasedAt;
    // Free time makes up for as much held time, so calls that leave the lock free half of the time never give way.
    return freeMs < GIVE_WAY_MS ? Math.min(now, streak.since + 2 * freeMs) : undefined;
  }
}
