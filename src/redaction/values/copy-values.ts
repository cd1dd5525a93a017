import type { Masker } from '../masking/masker.js';
import type { Copy, NamedValue } from './copy.js';
import { ValueCopier, type CopySettings } from './value-copier.js';

/** Copies values within one total size. `hasSeenAll` says whether the masker has been told of all their secrets. */
export function copyValues(
  values: readonly NamedValue[],
  settings: CopySettings,
  masker: Masker,
): { copies: Copy[]; hasSeenAll: boolean } {
  const { total } = settings.limits;
  const copiers = values.map((value) => new ValueCopier(settings, masker, value, total / values.length));
  shareRoom(copiers, total);
  return {
    copies: copiers.map(({ copy }) => copy),
    hasSeenAll: copiers.every(({ hasSeenAll }) => hasSeenAll),
  };
}

/** Works through one value for as long as it is given room, which is counted in characters. */
export interface RoomTaker {
  readonly used: number;
  readonly isDone: boolean;
  copyMore(allowance: number): void;
}

/** Each taker gets an equal share of the total, and what one leaves goes to the others. */
export function shareRoom(takers: readonly RoomTaker[], total: number): void {
  for (;;) {
    let left = total;
    let unfinished = 0;
    for (const taker of takers) {
      left -= taker.used;
      if (!taker.isDone) unfinished++;
    }
    if (unfinished === 0 || left < 1) return;
    for (const taker of takers) taker.copyMore(left / unfinished);
  }
}
