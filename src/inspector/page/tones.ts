/** A colour of the style sheet, by what it means. */
export type Tone = 'good' | 'warn' | 'bad' | 'info' | 'plain';

/** The types of event that mean a failure, whichever advice emits them. */
export const FAILURE_TYPES = /-(rejected|exhausted|exceeded|failed|lost)$/;

export function toneOfEvent(type: string): Tone {
  if (FAILURE_TYPES.test(type) || /^(timeout|circuit-open|cache-store-down)$/.test(type)) return 'bad';
  if (/^(retry|cut|cache-stale|circuit-half-open)$|-waited$/.test(type)) return 'warn';
  if (/^(cache-hit|circuit-closed|cache-store-up)$/.test(type)) return 'good';
  return /^(cache-miss|cache-evict|lock-skipped)$/.test(type) ? 'plain' : 'info';
}

/** Of a call, a wait or a transaction. */
export function toneOfOutcome(outcome: string): Tone {
  if (/^(success|committed)$/.test(outcome)) return 'good';
  if (/^(failure|rolled-back|unknown|not-begun|given-up)$/.test(outcome)) return 'bad';
  return /^(unfinished|not-awaited)$/.test(outcome) ? 'warn' : 'plain';
}
