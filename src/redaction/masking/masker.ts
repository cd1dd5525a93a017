import { findLabelled } from './labelled-secrets.js';
import { BUILT_IN_RULES, type MaskingRules } from './masking-rules.js';
import { findShapes, type Span } from './secret-formats.js';

export const MASK = '[REDACTED]';

/** Text is searched this far beyond a cut, so that the cut cannot part a secret from what gives it away. */
const LOOKAHEAD = 500;

/** A shorter secret would mask letters all over the text, and could be read off from where. */
const MIN_SECRET = 4;
const MAX_SECRETS = 1000;
/** A long secret is found by its start, so also where it is repeated only in part. */
const PROBE = 48;

/**
 * Masks the text of one call. It remembers the secrets that it is shown, and masks them wherever they recur.
 * Every search runs on the original text, so a mask is never searched or masked again.
 */
export class Masker {
  private secrets: string[] | undefined;
  /** No shorter text can repeat a secret. */
  private shortestProbe = PROBE;

  constructor(readonly rules: MaskingRules = BUILT_IN_RULES) {}

  get knowsSecrets(): boolean {
    return this.secrets !== undefined;
  }

  remember(secret: string): void {
    if (secret.length < MIN_SECRET) return;
    this.add(secret);
    if (secret.length > LOOKAHEAD || !/[^\w.-]/.test(secret)) return;
    // It may come back as part of a URL or of JSON, or without what stood before it: `Bearer x`, `sid=x`.
    this.add(encodeURIComponent(secret.replace(/\p{Cs}/gu, '')));
    this.add(JSON.stringify(secret).slice(1, -1));
    for (const [, part] of secret.matchAll(/(?:^(?:Bearer|Basic|Token) +|=)([^\s;,&=]{6,})/gi)) {
      this.add(part!);
    }
  }

  /** Remembers the secrets that the start of the text gives away by itself, and says whether it has any. */
  learnFrom(text: string, maxLength: number): boolean {
    const searched = text.slice(0, maxLength + LOOKAHEAD);
    const spans = this.secretsIn(searched);
    this.rememberSpans(searched, spans);
    return spans.length > 0;
  }

  /** The start of the text, with all secrets masked. A mask may take it past `maxLength`, by its own length. */
  mask(text: string, maxLength: number): { text: string; isCut: boolean } {
    const searched = text.slice(0, maxLength + LOOKAHEAD);
    const spans = this.secretsIn(searched);
    this.rememberSpans(searched, spans);
    this.findRepeats(searched, spans);
    const { masked, reached } = replaceSpans(searched, spans, maxLength);
    return { text: masked, isCut: reached < text.length };
  }

  /** For short text in which `learnFrom` found nothing. */
  maskRepeats(text: string): string {
    if (this.secrets === undefined || text.length < this.shortestProbe) return text;
    const spans: Span[] = [];
    this.findRepeats(text, spans);
    return spans.length === 0 ? text : replaceSpans(text, spans, Infinity).masked;
  }

  private add(secret: string): void {
    const secrets = (this.secrets ??= []);
    if (secret.length >= MIN_SECRET && secrets.length < MAX_SECRETS && !secrets.includes(secret)) {
      secrets.push(secret);
      this.shortestProbe = Math.min(this.shortestProbe, secret.length);
    }
  }

  private rememberSpans(text: string, spans: readonly Span[]): void {
    for (const [start, end] of spans) {
      // A word in prose, as in "Invalid token: expired", is masked there and is not worth looking for elsewhere.
      const isProse = text.endsWith(': ', start) && /^[a-z ]+$/i.test(text.slice(start, end));
      const secret = withoutPunctuation(text, start, end);
      if (!isProse && !MASK.includes(secret)) this.remember(secret);
    }
  }

  private secretsIn(text: string): Span[] {
    const spans: Span[] = [];
    findLabelled(text, this.rules, spans);
    findShapes(text, spans);
    for (const pattern of this.rules.patterns) {
      for (const { 0: match, index } of text.matchAll(pattern)) {
        if (match !== '') spans.push([index, index + match.length]);
      }
    }
    return spans;
  }

  private findRepeats(text: string, found: Span[]): void {
    for (const secret of this.secrets ?? []) {
      const probe = secret.length > PROBE ? secret.slice(0, PROBE) : secret;
      for (let start = text.indexOf(probe); start >= 0;) {
        let end = start + probe.length;
        while (end < text.length && text[end] === secret[end - start]) end++;
        found.push([start, end]);
        start = text.indexOf(probe, end);
      }
    }
  }
}

function withoutPunctuation(text: string, start: number, end: number): string {
  while (start < end && '\\"\'`[{'.includes(text[start]!)) start++;
  while (end > start && '\\"\'`]}).'.includes(text[end - 1]!)) end--;
  return text.slice(start, end);
}

/** Spans that overlap or touch get one mask. Nothing past `maxLength` in the original is shown. */
function replaceSpans(text: string, spans: Span[], maxLength: number): { masked: string; reached: number } {
  let masked = '';
  let reached = 0;
  const copyTo = (end: number): void => {
    const stop = Math.max(reached, Math.min(end, maxLength, reached + maxLength - masked.length));
    masked += text.slice(reached, stop);
    reached = stop;
  };
  for (const [start, end] of spans.sort((a, b) => a[0] - b[0])) {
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
