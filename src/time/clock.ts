let lastDate = Date.now();
let lastSteady = performance.now();
/** How far the system clock has been set back, in all. */
let setBackMs = 0;

/**
 * Whole milliseconds, for deadlines and durations within this process. It is no date. Unlike `Date.now()`, it goes on
 * when the system clock is set back. Unlike `performance.now()`, it follows a test that moves `Date` forward.
 */
export function now(): number {
  // The second clock is read only once in a millisecond, which keeps a cache hit fast.
  if (Date.now() !== lastDate) {
    // In this order, a pause between two readings cannot pass for a clock that was set back.
    const passedMs = Math.max(0, Math.floor(performance.now() - lastSteady));
    const date = Date.now();
    lastSteady = performance.now();
    setBackMs += Math.max(0, passedMs - (date - lastDate));
    lastDate = date;
  }
  return lastDate + setBackMs;
}

/** The time since a reading of `performance.now()`, rounded to the microsecond. */
export function millisecondsSince(startedAt: number): number {
  return Math.round((performance.now() - startedAt) * 1000) / 1000;
}
