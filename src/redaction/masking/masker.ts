import { findLabelled } from './labelled-secrets.js';
import { BUILT_IN_RULES, type MaskingRules } from './masking-rules.js';
import { findFormats, WORD_OR_SHORT_ID, type TextRange } from './secret-formats.js';
import { findSqlSecrets } from './sql.js';

export const MASK = '[REDACTED]';

/** Text is searched this far beyond a cut, so that a secret which the cut splits is still recognised. */
const LOOKAHEAD = 500;

/** A shorter secret would mask letters all over the text, and the places of the masks would give it away. */
const MIN_SECRET_LENGTH = 4;
const MAX_SECRETS = 1000;
/** A long secret is searched for by this many of its first characters, so that a truncated repeat is found too. */
const PREFIX_LENGTH = 48;

/**
 * Masks the text of one call. It remembers the secrets that it finds or is given, and masks each repeat of them.
 * Every search runs on the original text, so a mask is never searched or masked again.
 */
export class Masker {
  private secrets: string[] | undefined;
  /** The shortest prefix that is searched for. Shorter text can hold no repeat. */
  private shortestPrefix = PREFIX_LENGTH;

  constructor(readonly rules: MaskingRules = BUILT_IN_RULES) {}

  get knowsSecrets(): boolean {
    return this.secrets !== undefined;
  }

  remember(secret: string): void {
    if (secret.length < MIN_SECRET_LENGTH || this.secrets?.includes(secret)) return;
    this.add(secret);
    if (secret.length > LOOKAHEAD || !/[^\w.-]/.test(secret)) return;
    // The secret may come back as part of a URL or of JSON, or without what stood before it: `Bearer x`, `sid=x`.
    this.add(encodeURIComponent(secret.replace(/\p{Cs}/gu, '')));
    this.add(JSON.stringify(secret).slice(1, -1));
    for (const [, part] of secret.matchAll(/(?:^(?:Bearer|Basic|Token) +|=)([^\s;,&=]{6,})/gi)) {
      this.add(part!);
    }
  }

  learnFromMasker(other: Masker): void {
    for (const secret of other.secrets ?? []) this.add(secret);
  }

  /** Remembers the secrets that a label, a format or SQL reveals in the start of the text. Says whether there are any. */
  learnFrom(text: string, maxLength: number): boolean {
    if (this.rules.patterns.length === 0 && WORD_OR_SHORT_ID.test(text)) return false;
    const searched = text.slice(0, maxLength + LOOKAHEAD);
    const ranges = this.secretsIn(searched);
    this.rememberRanges(searched, ranges);
    return ranges.length > 0;
  }

  /** The start of the text, with all secrets masked. A mask may take it past `maxLength`, by its own length. */
  mask(text: string, maxLength: number): { text: string; isCut: boolean } {
    const searched = text.slice(0, maxLength + LOOKAHEAD);
    const ranges = this.secretsIn(searched);
    this.rememberRanges(searched, ranges);
    this.findRepeats(searched, ranges);
    const { masked, reached } = maskRanges(searched, ranges, maxLength);
    return { text: masked, isCut: reached < text.length };
  }

  /** Masks only the remembered secrets, which is enough for uncut text in which `learnFrom` found nothing. */
  maskRepeats(text: string): string {
    if (this.secrets === undefined || text.length < this.shortestPrefix) return text;
    const ranges: TextRange[] = [];
    this.findRepeats(text, ranges);
    return ranges.length === 0 ? text : maskRanges(text, ranges, Infinity).masked;
  }

  private add(secret: string): void {
    const secrets = (this.secrets ??= []);
    if (secret.length >= MIN_SECRET_LENGTH && secrets.length < MAX_SECRETS && !secrets.includes(secret)) {
      secrets.push(secret);
      this.shortestPrefix = Math.min(this.shortestPrefix, secret.length);
    }
  }

  private rememberRanges(text: string, ranges: readonly TextRange[]): void {
    for (const [start, end] of ranges) {
      // A word in prose, as in "Invalid token: stale.", is masked there and is not worth looking for elsewhere.
      const isProse = text.endsWith(': ', start) && /^[a-z ]+[.)]*$/i.test(text.slice(start, end));
      const secret = withoutPunctuation(text, start, end);
      if (!isProse && !MASK.includes(secret)) this.remember(secret);
    }
  }

  private secretsIn(text: string): TextRange[] {
    const ranges: TextRange[] = [];
    findLabelled(text, this.rules, ranges);
    findFormats(text, ranges);
    findSqlSecrets(text, this.rules, ranges);
    for (const pattern of this.rules.patterns) {
      for (const { 0: match, index } of text.matchAll(pattern)) {
        if (match !== '') ranges.push([index, index + match.length]);
      }
    }
    return ranges;
  }

  private findRepeats(text: string, found: TextRange[]): void {
    for (const secret of this.secrets ?? []) {
      const prefix = secret.length > PREFIX_LENGTH ? secret.slice(0, PREFIX_LENGTH) : secret;
      for (let start = text.indexOf(prefix); start >= 0;) {
        let end = start + prefix.length;
        while (end < text.length && text[end] === secret[end - start]) end++;
        found.push([start, end]);
        start = text.indexOf(prefix, end);
      }
    }
  }
}

function withoutPunctuation(text: string, start: number, end: number): string {
  while (start < end && '\\"\'`[{'.includes(text[start]!)) start++;
  while (end > start && '\\"\'`]}).'.includes(text[end - 1]!)) end--;
  return text.slice(start, end);
}

/** Ranges that overlap or touch get one mask. Nothing past `maxLength` in the original is shown. */
function maskRanges(
  text: string,
  ranges: TextRange[],
  maxLength: number,
): { masked: string; reached: number } {
  let masked = '';
  let reached = 0;
  const copyTo = (end: number): void => {
    const stop = Math.max(reached, Math.min(end, maxLength, reached + maxLength - masked.length));
    masked += text.slice(reached, stop);
    reached = stop;
  };
  for (const [start, end] of ranges.sort((a, b) => a[0] - b[0])) {
    if (start > reached || masked === '') {
      copyTo(start);
      if (reached < start) return { masked, reached };
      masked += MASK;
    }
    reached = Math.max(reached, end);
  }
  copyTo(text.length);
  return { masked, reached };
}
