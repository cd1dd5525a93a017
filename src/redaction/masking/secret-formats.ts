import { looksRandom, nameFrom, Secrecy } from './secret-names.js';

/** A stretch of text: its first index, and the index after its last character. */
export type TextRange = readonly [start: number, end: number];

interface Format {
  /** The secret is the last group, or else the whole match. It must run in linear time, since input may be hostile. */
  readonly pattern: RegExp;
  readonly confirm?: (match: string) => boolean;
}

const VENDOR_KEYS = [
  /(?:AKIA|ASIA)[A-Z0-9]{16}/,
  /(?:gh[pousr]_|github_pat_|glpat-|npm_|hf_|pypi-|dop_v1_|shp(?:at|ca|pa|ss)_|hv[sb]\.)[\w-]{20,}/,
  /(?:[sr]k_(?:live|test)_|whsec_|xox[abeoprs]-|xapp-)[\w+/=-]{10,}/,
  /(?:sk-|AIza|GOCSPX-|ya29\.|SG\.)[\w.-]{24,}/,
  /4\/0A[\w-]{36,}/, // Google's OAuth code
  /EAA[A-Za-z\d]{60,}/, // Facebook, whose `pageToken` is no cursor
  /AGE-SECRET-KEY-\w+/,
];

/** The part of a link that says what its token is for, perhaps with a user's id after it: `reset-password/7`. */
const LINK_PURPOSE =
  /(?:(?<![a-z])(?:reset|verif|confirm|invit|activat|magic|unlock|recover|unsubscribe|token(?!s))|[Pp]assword|Reset|Verif|Confirm|Invit)[\w-]{0,20}(?:\/[\w-]{1,40})?/;

const FORMATS: readonly Format[] = [
  // A JWT. A pagination cursor starts in the same way, but has no dot.
  { pattern: /eyJ[\w-]{5}[\w.-]*/g, confirm: (match) => /\.[\w.-]{2}/.test(match) },
  { pattern: /-----BEGIN [A-Z\d ]{0,30}PRIVATE KEY[^]*?(?:-----END [A-Z\d ]{0,50}-----|$)/g },
  // Password hashes: the crypt formats, then those of Django, Werkzeug, PostgreSQL and LDAP.
  { pattern: /\$(?:2[abxy]?|[1567y]|argon2i?d?|scrypt|pbkdf2[\w-]{0,10}|apr1)\$[\w$./+=,-]{12,}/g },
  { pattern: /(?:pbkdf2[_:]sha\d{1,3}[$:]|scrypt:\d|SCRAM-SHA-256\$|\{S?SHA\d{0,3}\})[\w$./+=:-]{16,}/g },
  { pattern: new RegExp(`(?<![a-zA-Z])(?:${VENDOR_KEYS.map(({ source }) => source).join('|')})`, 'g') },
  { pattern: /\b[Bb](?:earer|EARER) {1,3}([\w.~+/=-]{6,})/g },
  { pattern: /\bBasic ([A-Za-z\d+/]{8,}={0,2})/g, confirm: isBasicCredential },
  // A password in a URL may hold "@" and "/", so it runs to the last "@". Digits alone are a port.
  { pattern: /:\/\/[^\s:/[]{0,100}:(?!\d{1,5}(?:[/?#\s"',]|$))([^\s"]{1,400}(?=@)|[^\s"]{200,})/g },
  { pattern: /:\/\/([\w-]{20,200})@/g },
  { pattern: /\s(?:-u|--user) ["']?[^\s:]{1,100}:(?!\d+\s)([^\s"']+)/g },
  // URLs that are a credential in themselves. Signed ones have labels, which are found elsewhere.
  { pattern: /(?:hooks\.slack\.com\/\w{1,20}|\/api\/webhooks)\/([\w/-]{20,})/g },
  {
    pattern: new RegExp(
      `[/=#](?=[\\w.~%+=-]{16})(?<=${LINK_PURPOSE.source}(?:/|/?#|/?\\?\\w{1,10}=))([\\w.~%+=-]+)`,
      'g',
    ),
    confirm: looksRandom,
  },
  { pattern: /\/bot(\d{6,12}:[\w-]{30,})/g },
  { pattern: /[?&](?:key|code)=([^\s&#"']{12,})/g },
  { pattern: /(?:PASSWORD|IDENTIFIED BY|identified by) '((?:[^']|'')+)/g },
  // Drizzle's errors list the bound values, and only the query says what they are.
  {
    pattern: /Failed query: [^]*?(?:\nparams: (.*)|$)/g,
    confirm: (match) => mentionsSecret(match.split('\nparams: ')[0]!),
  },
  // Databases quote what they refuse: a row, whose columns PostgreSQL does not name, or the values of a unique key.
  { pattern: /Failing row contains \((.*)/g },
  {
    pattern: /Key \([\w", ]{1,200}\)=\((.*?)(?=\) (?:al|is|con)|(?!.))/g,
    confirm: (match) => mentionsSecret(match.split('=')[0]!),
  },
  {
    pattern: /Duplicate entry '(.*?)(?:' for key '[\w.]+|(?!.))/g,
    confirm: (match) => mentionsSecret(match.slice(match.lastIndexOf("'")).replace(/_key$/, '')),
  },
  { pattern: /(?<![\w.-])[2-6]\d{3}(?:[ -]?\d){11,12}(?![\w-])/g, confirm: isCardNumber },
];

/** A word or a short id. It has no room for a label, for SQL or for any of the formats, so it needs no search. */
export const WORD_OR_SHORT_ID = /^(?:[a-zA-Z]{0,19}|[\w-]{0,14})$/;

const SHORTEST_FORMAT = 8;

/** Most text has none of the formats, which one search can tell. */
const ANY_FORMAT = new RegExp(FORMATS.map(({ pattern }) => pattern.source).join('|'));

/** Adds to `found` the secrets that are known by their format alone. */
export function findFormats(text: string, found: TextRange[]): void {
  if (text.length < SHORTEST_FORMAT || !ANY_FORMAT.test(text)) return;
  for (const { pattern, confirm } of FORMATS) {
    for (const match of text.matchAll(pattern)) {
      if (confirm && !confirm(match[0])) continue;
      const secret = match.at(-1);
      if (!secret) continue;
      const start = match.index + match[0].lastIndexOf(secret);
      found.push([start, start + secret.length]);
    }
  }
}

/** Whether SQL has a secret's name in it, so that the values that go with it may be secret. */
export function mentionsSecret(query: string): boolean {
  return (query.match(/\w+/g) ?? []).some((word) => nameFrom(word).secrecy !== Secrecy.none);
}

function isBasicCredential(match: string): boolean {
  return /^[ -9;-~]*:[ -~]*$/.test(Buffer.from(match.slice('Basic '.length), 'base64').toString('latin1'));
}

/** The Luhn check. */
function isCardNumber(match: string): boolean {
  const digits = [...match.replace(/\D/g, '')].reverse().map(Number);
  const weighted = digits.map((digit, index) => (index % 2 === 0 ? digit : digit * 2 - (digit > 4 ? 9 : 0)));
  return weighted.reduce((sum, digit) => sum + digit) % 10 === 0;
}
