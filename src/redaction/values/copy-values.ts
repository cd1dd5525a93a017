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
  shareBudget(copiers, total);
  return {
    copies: copiers.map(({ copy }) => copy),
    hasSeenAll: copiers.every(({ hasSeenAll }) => hasSeenAll),
  };
}

/** Copies one value a part at a time, as its budget allows. A budget is counted in characters. */
export interface BudgetedCopier {
  readonly used: number;
  readonly isDone: boolean;
  copyMore(allowance: number): void;
}

/** Each copier gets an equal share of the total, and what one leaves goes to the others. */
export function shareBudget(copiers: readonly BudgetedCopier[], total: number): void {
  for (;;) {
    let left = total;
    let unfinished = 0;
    for (const copier of copiers) {
      left -= copier.used;
      if (!copier.isDone) unfinished++;
    }
    if (unfinished === 0 || left < 1) return;
    for (const copier of copiers) copier.copyMore(left / unfinished);
  }
}
