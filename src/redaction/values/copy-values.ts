import type { Masker } from '../masking/masker.js';
import type { Copy, NamedValue } from './copy.js';
import { ValueCopier, type CopySettings } from './value-copier.js';

/** Copies values that share one budget. Each gets an equal share, and what one leaves goes to the others. */
export function copyValues(
  values: readonly NamedValue[],
  settings: CopySettings,
  masker: Masker,
): { copies: Copy[]; hasSeenAll: boolean } {
  const { total } = settings.limits;
  const share = total / values.length;
  const copiers = values.map((value) => new ValueCopier(settings, masker, value, share));
  for (;;) {
    let left = total;
    let unfinished = 0;
    for (const copier of copiers) {
      left -= copier.used;
      if (!copier.isDone) unfinished++;
    }
    if (unfinished === 0 || left <= 0) break;
    for (const copier of copiers) copier.copyMore(left / unfinished);
  }
  return {
    copies: copiers.map(({ copy }) => copy),
    hasSeenAll: copiers.every(({ hasSeenAll }) => hasSeenAll),
  };
}
