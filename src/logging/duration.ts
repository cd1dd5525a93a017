/** To the microsecond. @param startedAt a reading of `performance.now()` */
export function millisecondsSince(startedAt: number): number {
  return Math.round((performance.now() - startedAt) * 1000) / 1000;
}
