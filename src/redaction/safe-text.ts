import { Masker } from './masking/masker.js';

const MAX_LINE_BYTES = 2000;
const MAX_STACK_HEADER = 1000;
const MAX_STACK_FRAMES = 8000;

const SHORT_ESCAPES: Record<string, string> = { '\n': '\\n', '\r': '\\r', '\t': '\\t' };

/** Control characters, line and paragraph separators, and the marks that change the direction of text. */
const CONTROLS = /[^ -~\xa0-\u2027\u202f-\u2065\u206a-\uffff]/g;

/** Keeps text on one line, and keeps it from steering a terminal or reordering what a reader sees. */
export function escapeControls(text: string): string {
  return text.replace(
    CONTROLS,
    (char) => SHORT_ESCAPES[char] ?? `\\u${char.charCodeAt(0).toString(16).padStart(4, '0')}`,
  );
}

/** Matches all but printable ASCII and `…`, the mark of a cut. */
const MAY_NEED_ESCAPE = /[^ -~…]/;

/** Escapes the text and cuts it to a size in bytes. After a cut it adds `…`. */
export function escapeAndCut(text: string, maxBytes: number): string {
  if (fitsAsItIs(text, maxBytes)) return text;
  const escaped = escapeControls(text.slice(0, maxBytes + 1));
  if (Buffer.byteLength(escaped) <= maxBytes) return escaped;
  return `${Buffer.from(escaped)
    .toString('utf8', 0, maxBytes)
    .replace(/\ufffd$/, '')}…`;
}

function fitsAsItIs(text: string, maxBytes: number): boolean {
  if (text.length > maxBytes || MAY_NEED_ESCAPE.test(text)) return false;
  return text.length * 3 <= maxBytes || Buffer.byteLength(text) <= maxBytes;
}

/** Joins, escapes and cuts the parts to a size in bytes. Only the longest parts are cut, so that none crowds out the others. */
export function joinAndCut(parts: readonly string[], separator: string, maxBytes: number): string {
  const whole = parts.join(separator);
  if (fitsAsItIs(whole, maxBytes)) return whole;
  const sizes = parts.map((part) => Buffer.byteLength(escapeControls(part))).sort((a, b) => a - b);
  let bytesLeft = maxBytes - parts.length * (separator.length + Buffer.byteLength('…'));
  let partsLeft = parts.length;
  for (const size of sizes) {
    if (partsLeft === 1 || size > bytesLeft / partsLeft) break;
    bytesLeft -= size;
    partsLeft--;
  }
  return parts
    .map((part) => escapeAndCut(part, Math.max(0, Math.floor(bytesLeft / partsLeft))))
    .join(separator);
}

/** The start of the text with its secrets masked, and `…` if there was more. */
export function maskedStart(text: string, maxLength: number, masker = new Masker()): string {
  const masked = masker.mask(text, maxLength);
  return masked.isCut ? `${masked.text}…` : masked.text;
}

/** Masks, escapes and cuts text for one line of a log. */
export function safeLine(text: string): string {
  return escapeAndCut(maskedStart(text, MAX_LINE_BYTES), MAX_LINE_BYTES);
}

/** An error's stack, masked. Its message is on one line and the rest is indented, so it cannot forge log lines. */
export function safeStack(thrown: unknown, masker = new Masker()): string | undefined {
  try {
    const { stack, message } = thrown as Partial<Error>;
    if (typeof stack !== 'string') return undefined;
    const messageAt = typeof message === 'string' ? stack.indexOf(message) : -1;
    const framesAt = stack.indexOf('\n    at ', messageAt < 0 ? 0 : messageAt + message!.length);
    const header = maskedStart(framesAt < 0 ? stack : stack.slice(0, framesAt), MAX_STACK_HEADER, masker);
    const frames =
      framesAt < 0 ? [] : maskedStart(stack.slice(framesAt + 1), MAX_STACK_FRAMES, masker).split('\n');
    const indented = frames.map((line) => (line.startsWith('  ') ? line : `  ${line}`));
    return [header, ...indented].map(escapeControls).join('\n');
  } catch {
    return undefined;
  }
}
