import { types } from 'node:util';
import {
  COUNTING_WORDS,
  CURSOR,
  DESCRIBING_WORDS,
  HARMLESS_KEYS,
  ID_KEY_PREFIXES,
  ID_KEYS,
  KEY_ISSUERS,
  KIND_FIELDS,
  LAST_WORDS,
  LINKING_WORDS,
  LOOKALIKE,
  MOSTLY_HARMLESS_KEYS,
  NAME_FIELDS,
  NEUTRAL_NAMES,
  OTHER_MEANINGS,
  QUALIFIERS,
  SHAPE_MEMBERS,
  STEMS,
  SUFFIXES,
  VALUE_FIELDS,
  WHOLE_WORDS,
} from './secret-words.js';

/** How secret a name is: which types of value are masked under it. Each level also masks what the lower levels do. */
export const Secrecy = {
  none: 0,
  /** Strings that look random: `tenantKey`. */
  randomText: 1,
  /** Strings, except for plain words such as "billing". */
  textExceptWords: 2,
  /** Strings, also inside a list. An object's fields are judged by their own names: `session`. */
  text: 3,
  /** Strings and whole objects: `maxTokens`. */
  exceptNumbers: 4,
  /** Numbers too, but not booleans, dates or missing values: `password`. */
  secret: 5,
  /** Any value. Only the user's `redact` and `redactArgs` give this level. */
  always: 6,
} as const;
export type Secrecy = (typeof Secrecy)[keyof typeof Secrecy];

const PLAIN_WORDS = /^[a-z]{1,20}(?:[-_.][a-z]{1,20}){0,4}$/i;

const READABLE = /^(?:[a-z]{0,15}|[A-Z]{0,15})(?:[A-Z][a-z]{2,15}){0,5}\d{0,15}$/;

/** Whether text is long enough for a credential, and is not made of words and numbers as `ORD-2024-000123` is. */
export function looksRandom(text: string): boolean {
  if (text.length < 12) return false;
  return text.length > 100 || !text.split(/[\W_]+/).every((part) => READABLE.test(part));
}

/** Whether the value is masked at this level of secrecy. */
export function isSecret(value: unknown, secrecy: Secrecy): boolean {
  if (secrecy === Secrecy.none || secrecy === Secrecy.always) return secrecy === Secrecy.always;
  switch (typeof value) {
    case 'string':
      if (secrecy === Secrecy.randomText) return looksRandom(value);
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
  readonly lastWord: string;
  /** In lower case and without separators, so that `api_key` and `apiKey` are equal. */
  readonly normalised: string;
  readonly secrecy: Secrecy;
  /** Whether it could be the `name` in `{ name, value }`. */
  readonly isNameField: boolean;
  /** Whether it is a name field that surely holds a name, as `key` does. `type` may hold only a category. */
  readonly isKeyField: boolean;
  /** Whether it could be the `value` in `{ name, value }`. */
  readonly isValueField: boolean;
  /** Whether it holds the secret in some shape of object, as `d` does in a JSON Web Key. */
  readonly isShapeMember: boolean;
  /** Whether it prints as a key without quotes, and is too plain to be a secret itself. */
  readonly isIdentifier: boolean;
  /** `name: ` and `, name: `, as a log line prints them. They are joined here once, and not for each line. */
  readonly asFirstKey: string;
  readonly asNextKey: string;
  private readonly qualifiers: ReadonlySet<string> | undefined;
  private readonly isNeutral: boolean;

  constructor(readonly text: string) {
    const short = text.length > 2 * MAX_NAME ? `${text.slice(0, MAX_NAME)} ${text.slice(-MAX_NAME)}` : text;
    this.words = wordsOf(short);
    this.lastWord = this.words.at(-1) ?? '';
    this.normalised = short.toLowerCase().replace(/[^\p{L}\p{N}]/gu, '');
    this.secrecy = secrecyOf(wordsOf(short.replace(CURSOR, ' cursor')), !/[a-z]/.test(short));
    this.isShapeMember = Object.values(SHAPE_MEMBERS).some((members) => members.has(this.normalised));
    this.asFirstKey = `${text}: `;
    this.asNextKey = `, ${text}: `;
    this.isNameField = NAME_FIELDS.has(this.lastWord);
    this.isKeyField = this.isNameField && !KIND_FIELDS.has(this.lastWord);
    this.isValueField = VALUE_FIELDS.has(this.lastWord);
    this.isIdentifier = /^(?:[\w$]{1,12}|[a-z$_][a-zA-Z]{1,40})$/.test(text);
    this.qualifiers = QUALIFIERS.get(singular(this.normalised));
    this.isNeutral = NEUTRAL_NAMES.has(this.normalised);
  }

  /** @param outer the name of the object, method or class that this name belongs to */
  secrecyInside(outer: Name | undefined): Secrecy {
    if (outer === undefined || this.secrecy !== Secrecy.none) return this.secrecy;
    const { qualifiers } = this;
    if (qualifiers && outer.words.some((word) => qualifiers.has(singular(word)))) return Secrecy.secret;
    return this.isNeutral && outer.secrecy !== Secrecy.none ? Secrecy.text : Secrecy.none;
  }
}

const MAX_CACHED_NAMES = 5000;
const cachedNames = new Map<string, Name>();

/** Cached, since an app meets the same few names again and again. The cache is bounded, since keys may be data. */
export function nameFrom(text: string): Name {
  let name = cachedNames.get(text);
  if (name !== undefined) return name;
  if (text.length > 80) return new Name(text);
  if (cachedNames.size === MAX_CACHED_NAMES) cachedNames.clear();
  // A slice would keep alive the whole text that it was cut from. A key is a copy, which V8 also compares fastest.
  name = new Name(Object.keys({ [text]: true })[0]!);
  cachedNames.set(name.text, name);
  return name;
}

function wordsOf(name: string): string[] {
  return (name.match(/[A-Z]+s?(?![a-z])|[A-Z]?[a-z]+/g) ?? []).map((word) => word.toLowerCase());
}

function singular(word: string): string {
  return /[^s]s$/.test(word) && word !== 'sms' && word !== 'tls' && word !== 'aes' ? word.slice(0, -1) : word;
}

/** @param isUpperCase whether the name is spelt as an environment variable is */
function secrecyOf(allWords: readonly string[], isUpperCase: boolean): Secrecy {
  const words = allWords.map((word) => (LOOKALIKE.test(word) ? '-' : word));
  if (OTHER_MEANINGS.get(words.at(-2) ?? '')?.has(words.at(-1)!)) words[words.length - 2] = '-';
  const levels = words.map((_, index) => secrecyOfWord(words, index, isUpperCase));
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

function secrecyOfWord(words: readonly string[], index: number, isUpperCase: boolean): Secrecy {
  const word = singular(words[index]!);
  const previous = words[index - 1] ?? '';
  if (word === 'auth' && words[index + 1] === 'user') return Secrecy.none;
  if (WHOLE_WORDS.has(words[index]!) || WHOLE_WORDS.has(word)) return Secrecy.secret;
  for (const [ending, qualifiers] of QUALIFIERS) {
    if (!word.endsWith(ending)) continue;
    const start = word.slice(0, -ending.length);
    const before = start ? [start] : [previous, `${words[index - 2]}${previous}`];
    if (before.some((qualifier) => qualifiers.has(qualifier))) return Secrecy.secret;
  }
  if (!words.slice(index + 1).every((later) => SUFFIXES.has(later))) return Secrecy.none;
  if ([word, words[index]!, previous + word].some((last) => LAST_WORDS.has(last))) return Secrecy.text;
  return word === 'key' ? secrecyOfKey(words.slice(0, index), isUpperCase) : Secrecy.none;
}

/** The secrecy of a name that ends in `key`, by the words before that. */
function secrecyOfKey(words: readonly string[], isUpperCase: boolean): Secrecy {
  const last = words.at(-1);
  if (last === undefined || HARMLESS_KEYS.has(last)) return Secrecy.none;
  if (isUpperCase || words.some((word) => KEY_ISSUERS.has(word))) return Secrecy.text;
  if (MOSTLY_HARMLESS_KEYS.has(last)) return Secrecy.none;
  // In `stripeTenantKey`, the first word may name who issued it.
  const isId = ID_KEYS.has(last) && words.every((word) => ID_KEYS.has(word) || ID_KEY_PREFIXES.has(word));
  return isId ? Secrecy.randomText : Secrecy.text;
}

/** A stem may be spread over words, as in `PASS_WORD`. */
function wordsWhereStemsEnd(words: readonly string[]): number[] {
  const wordOfLetter = words.flatMap((word, index) => Array<number>(word.length).fill(index));
  return [...words.join('').matchAll(STEM)].map(
    ({ 0: stem, index }) => wordOfLetter[index + stem.length - 1]!,
  );
}
