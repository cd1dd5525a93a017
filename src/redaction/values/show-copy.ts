import { MASK, type Masker } from '../masking/masker.js';
import { Secrecy, type Name } from '../masking/secret-names.js';
import { Container, Placeholder, UnmaskedText, type Copy } from './copy.js';

/** A value that `JSON.stringify` and `JSON.parse` leave as it is. */
export type Json = string | number | boolean | null | Json[] | { [key: string]: Json };

const MAX_KEY = 100;

/** A copy as one would write it in code. */
export function print(copy: Copy, masker: Masker): string {
  if (typeof copy === 'string') return quote(masker.maskRepeats(copy));
  if (typeof copy !== 'object' || copy === null) {
    if (isRepeatedNumber(copy, masker)) return MASK;
    return typeof copy === 'bigint' ? `${copy}n` : String(copy);
  }
  if (copy instanceof Container) return printContainer(copy, masker);
  if (copy instanceof Placeholder) return copy.text;
  return copy.frame ? textOf(copy, masker) : quote(textOf(copy, masker));
}

function printContainer({ className, keys, items, size, isSecret }: Container, masker: Masker): string {
  if (isSecret) return MASK;
  if (items === undefined) return `[${className}]`;
  let body = '';
  for (let index = 0; index < items.length; index++) {
    body += keys !== undefined ? printKey(keys[index]!, index, masker) : index > 0 ? ', ' : '';
    body += print(items[index], masker);
  }
  if (items.length < size) body += `${body && ', '}…${keys ? '' : ` ${size - items.length} more`}`;
  if (keys === undefined) return `[${body}]`;
  return `${className === 'Object' ? '' : `${className} `}${body === '' ? '{}' : `{ ${body} }`}`;
}

/** The comma and the key that are printed before a field's value. */
function printKey(name: Name, index: number, masker: Masker): string {
  const key = keyOf(name, masker);
  if (name.isIdentifier && key === name.text) return index === 0 ? name.asFirstKey : name.asNextKey;
  return `${index === 0 ? '' : ', '}${/^[\w$]+$/.test(key) ? key : quote(key)}: `;
}

// eslint-disable-next-line no-control-regex -- what JSON escapes
const NEEDS_ESCAPE = /["\\\x00-\x1f\ud800-\udfff]/;

function quote(text: string): string {
  return NEEDS_ESCAPE.test(text) ? JSON.stringify(text) : `"${text}"`;
}

/** What JSON has no form for becomes text: `10n` is `"10"`, `NaN` is `"NaN"`. */
export function toJson(copy: Copy, masker: Masker): Json {
  if (typeof copy === 'string') return toWellFormed(masker.maskRepeats(copy));
  if (typeof copy !== 'object' || copy === null) {
    if (isRepeatedNumber(copy, masker)) return MASK;
    if (typeof copy === 'number') return Number.isFinite(copy) ? copy || 0 : String(copy);
    return typeof copy === 'bigint' ? String(copy) : (copy ?? null);
  }
  if (copy instanceof Container) return containerToJson(copy, masker);
  return toWellFormed(copy instanceof UnmaskedText ? textOf(copy, masker) : copy.text);
}

function containerToJson({ className, keys, items, size, isSecret }: Container, masker: Masker): Json {
  if (isSecret) return MASK;
  if (items === undefined) return toWellFormed(`[${className}]`);
  if (keys === undefined) {
    const list = items.map((item) => toJson(item, masker));
    return items.length < size ? [...list, `… ${size - items.length} more`] : list;
  }
  const fields: Record<string, Json> = {};
  for (let index = 0; index < items.length; index++) {
    if (items[index] === undefined) continue;
    const name = keys[index]!;
    const key = keyOf(name, masker);
    addField(fields, name.isIdentifier ? key : toWellFormed(key), toJson(items[index], masker));
  }
  if (items.length < size) addField(fields, '…', 'more');
  return fields;
}

/** Different keys may end up as the same text, as after masking. Later ones are numbered, so that none is overwritten. */
function addField(fields: Record<string, Json>, key: string, value: Json): void {
  if (!(key in fields)) return void (fields[key] = value);
  let free = key;
  for (let count = 2; Object.hasOwn(fields, free); count++) free = `${key} (${count})`;
  Object.defineProperty(fields, free, { value, enumerable: true, writable: true, configurable: true });
}

/** Replaces what PostgreSQL's `jsonb` and strict JSON parsers refuse: NUL, and half of a surrogate pair, as a cut can leave. */
export function toWellFormed(text: string): string {
  return /[\0\ud800-\udfff]/.test(text) ? text.replace(/[\0\p{Cs}]/gu, '\ufffd') : text;
}

function textOf({ whole, maxLength, frame: [open, close] = ['', ''] }: UnmaskedText, masker: Masker): string {
  const { text, isCut } = masker.mask(whole, maxLength);
  return `${open}${text}${isCut ? `… (${whole.length} characters)` : ''}${close}`;
}

function keyOf({ text, isIdentifier, secrecy }: Name, masker: Masker): string {
  if (!isIdentifier || masker.rules.patterns.length > 0) {
    return textOf(new UnmaskedText(text, MAX_KEY), masker);
  }
  // If the password is "password", masking the key `password` as a repeat would give that away.
  return secrecy === Secrecy.none ? masker.maskRepeats(text) : text;
}

function isRepeatedNumber(value: unknown, masker: Masker): boolean {
  if (!masker.knowsSecrets || (typeof value !== 'number' && typeof value !== 'bigint')) return false;
  return masker.maskRepeats(String(value)) === MASK;
}
