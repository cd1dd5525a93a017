import { types } from 'node:util';
import {
  COUNTING_WORDS,
  DESCRIBING_WORDS,
  HARMLESS_KEYS,
  LAST_WORDS,
  LINKING_WORDS,
  LOOKALIKE,
  NAME_FIELDS,
  NEUTRAL_NAMES,
  QUALIFIERS,
  STEMS,
  VALUE_FIELDS,
  WORDS,
} from './secret-words.js';

/** Which of the values under a name are secret. Each level takes in those before it. */
export const Secrecy = {
  none: 0,
  textExceptWords: 1,
  text: 2,
  exceptNumbers: 3,
  secret: 4,
  always: 5,
} as const;
export type Secrecy = (typeof Secrecy)[keyof typeof Secrecy];

const PLAIN_WORDS = /^[a-z]{1,20}(?:[-_.][a-z]{1,20}){0,4}$/i;

/** A flag, a date or a missing value gives nothing away, unless the user listed the name. */
export function isSecret(value: unknown, secrecy: Secrecy): boolean {
  if (secrecy === Secrecy.none || secrecy === Secrecy.always) return secrecy === Secrecy.always;
  switch (typeof value) {
    case 'string':
      return secrecy > Secrecy.textExceptWords || !PLAIN_WORDS.test(value);
    case 'number':
    case 'bigint':
      return secrecy === Secrecy.secret;
    case 'object':
      return value !== null && secrecy > Secrecy.text && !types.isDate(value);
    default:
      return typeof value === 'symbol';
  }
}

export const stricter = (a: Secrecy, b: Secrecy): Secrecy => (a > b ? a : b);

const MAX_NAME = 200;
const STEM = new RegExp([...STEMS].join('|'), 'g');

/** The name of a key, a parameter, a method or a class, and what it says of the value that goes with it. */
export class Name {
  readonly words: readonly string[];
  /** Without letter case and separators. */
  readonly squashed: string;
  readonly secrecy: Secrecy;
  readonly isNameField: boolean;
  readonly isValueField: boolean;
  /** Whether it needs no quotes, and is too plain to be a secret itself. */
  readonly isIdentifier: boolean;
  /** As a log prints it. Joined here, once, and not for each line. */
  readonly asFirstKey: string;
  readonly asNextKey: string;
  private readonly qualifiers: ReadonlySet<string> | undefined;
  private readonly isNeutral: boolean;

  constructor(readonly text: string) {
    const short = text.length > 2 * MAX_NAME ? `${text.slice(0, MAX_NAME)} ${text.slice(-MAX_NAME)}` : text;
    this.words = (short.match(/[A-Z]+s?(?![a-z])|[A-Z]?[a-z]+/g) ?? []).map((word) => word.toLowerCase());
    this.squashed = short.toLowerCase().replace(/[^\p{L}\p{N}]/gu, '');
    this.secrecy = secrecyOf(this.words);
    this.asFirstKey = `${text}: `;
    this.asNextKey = `, ${text}: `;
    this.isNameField = NAME_FIELDS.has(this.words.at(-1) ?? '');
    this.isValueField = VALUE_FIELDS.has(this.words.at(-1) ?? '');
    this.isIdentifier = /^(?:[\w$]{1,12}|[a-z$_][a-zA-Z]{1,40})$/.test(text);
    this.qualifiers = QUALIFIERS.get(singular(this.squashed));
    this.isNeutral = NEUTRAL_NAMES.has(this.squashed);
  }

  /** @param holder the name of the object, method or class that this name belongs to */
  secrecyInside(holder: Name | undefined): Secrecy {
    if (holder === undefined || this.secrecy !== Secrecy.none) return this.secrecy;
    const { qualifiers } = this;
    if (qualifiers && holder.words.some((word) => qualifiers.has(singular(word)))) return Secrecy.secret;
    return this.isNeutral && holder.secrecy !== Secrecy.none ? Secrecy.text : Secrecy.none;
  }
}

const MAX_REMEMBERED = 5000;
const remembered = new Map<string, Name>();

/** An app has few names and meets them again and again. Keys that are data must not fill the memory. */
export function nameFrom(text: string): Name {
  let name = remembered.get(text);
  if (name !== undefined) return name;
  if (text.length > 80) return new Name(text);
  if (remembered.size === MAX_REMEMBERED) remembered.clear();
  // A slice would keep alive the whole text that it was cut from.
  name = new Name([...text].join(''));
  remembered.set(name.text, name);
  return name;
}

function singular(word: string): string {
  return /[^s]s$/.test(word) && word !== 'sms' && word !== 'tls' && word !== 'aes' ? word.slice(0, -1) : word;
}

function secrecyOf(allWords: readonly string[]): Secrecy {
  const words = allWords.map((word) => (LOOKALIKE.test(word) ? '-' : word));
  const levels = words.map((_, index) => secrecyOfWord(words, index));
  for (const index of wordsWhereStemsEnd(words)) levels[index] = Secrecy.secret;
  const last = levels.findLastIndex((level) => level !== Secrecy.none);
  const rest = words.slice(last + 1);
  const isAboutSecret =
    DESCRIBING_WORDS.has(rest.at(-1) ?? '') && !rest.some((word) => LINKING_WORDS.has(word));
  if (last < 0 || isAboutSecret) return Secrecy.none;
  const secrecy = levels.reduce(stricter);
  // A quantity, or the row that holds a secret: `maxTokens`, `apiKeyId`.
  const mayBeNumber = rest.at(-1) === 'id' || words.some((word) => COUNTING_WORDS.has(word));
  return mayBeNumber && secrecy === Secrecy.secret ? Secrecy.exceptNumbers : secrecy;
}

function secrecyOfWord(words: readonly string[], index: number): Secrecy {
  const word = singular(words[index]!);
  const previous = words[index - 1];
  if (word === 'auth' && words[index + 1] === 'user') return Secrecy.none;
  if (WORDS.has(words[index]!) || WORDS.has(word)) return Secrecy.secret;
  for (const [ending, qualifiers] of QUALIFIERS) {
    if (!word.endsWith(ending)) continue;
    if (qualifiers.has(word.slice(0, -ending.length) || (previous ?? ''))) return Secrecy.secret;
  }
  if (index < words.length - 1) return Secrecy.none;
  const isSomeKey = word === 'key' && previous !== undefined && !HARMLESS_KEYS.has(previous);
  return isSomeKey || LAST_WORDS.has(word) ? Secrecy.text : Secrecy.none;
}

/** A stem may be spread over words, as in `PASS_WORD`. */
function wordsWhereStemsEnd(words: readonly string[]): number[] {
  const wordOfLetter = words.flatMap((word, index) => Array<number>(word.length).fill(index));
  return [...words.join('').matchAll(STEM)].map(
    ({ 0: stem, index }) => wordOfLetter[index + stem.length - 1]!,
  );
}
