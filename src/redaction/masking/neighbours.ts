// A value can be secret because of the value before it: `set('DB_PASSWORD', value)`, `{ name: 'token', value }`,
// `['Cookie', value]`. That is only a guess, so it masks less than a key of the same name would.
import type { MaskingRules } from './masking-rules.js';
import { nameFrom, Secrecy } from './secret-names.js';
import {
  SELF_DESCRIBING_WORDS,
  LAST_WORDS,
  NUMERIC_SECRETS,
  QUALIFIERS,
  STEMS,
  WHOLE_WORDS,
} from './secret-words.js';

const NAME_LIKE = /^[\w$.:/[\]-]{2,120}$/;

/** A quick test that spares ids and other everyday text from being split into words. */
const MAY_NAME_SECRET = new RegExp(
  [...STEMS, ...WHOLE_WORDS, ...LAST_WORDS, ...QUALIFIERS.keys(), 'card', 'conn'].join('|'),
  'i',
);

/** Secret names that, as a value, are mostly a topic or a choice: `['auth', 'billing']`, `pay('credit_card', 'EUR')`. */
const TOPIC = /auth(?![a-z])|credit.?card/gi;
const EVENT = /(?:refresh|revok|rotat|delet|issu|reject|fail)ed$/i;
const EMAIL_ADDRESS = /^[a-z\d._+-]{1,64}@(?:[a-z\d-]{1,63}\.){1,4}[a-z]{2,10}$/;
const SMALLEST_CARD_NUMBER = 1e13;

/** Whether the text could name a secret. Most text cannot, and needs no further look. */
export function mayNameSecret(text: unknown, rules: MaskingRules): text is string {
  return typeof text === 'string' && (rules.hasListedNames || MAY_NAME_SECRET.test(text));
}

/**
 * The secrecy that a value gets from a neighbour which may be its name.
 * @param isKey whether the neighbour is known to be a key, as in `set(key, value)`, and not a kind or a topic
 */
export function secrecyByNeighbour(
  neighbour: unknown,
  value: unknown,
  isKey: boolean,
  rules: MaskingRules,
): Secrecy {
  if (typeof neighbour !== 'string' || !NAME_LIKE.test(neighbour) || !mayNameSecret(neighbour, rules)) {
    return Secrecy.none;
  }
  const name = nameFrom(neighbour);
  const listed =
    rules.listedAs(name) ?? rules.listedAs(nameFrom(neighbour.slice(neighbour.lastIndexOf('.') + 1)));
  if (listed !== undefined || name.secrecy <= Secrecy.randomText) return listed ?? name.secrecy;

  if (typeof value === 'number' || typeof value === 'bigint') {
    const mayBeSecret = value >= SMALLEST_CARD_NUMBER || name.words.some((word) => NUMERIC_SECRETS.has(word));
    return mayBeSecret ? name.secrecy : Secrecy.none;
  }
  // `send('password-reset', 'jane@example.com')`
  if (!isKey && typeof value === 'string' && EMAIL_ADDRESS.test(value)) return Secrecy.none;
  const withoutTopic = neighbour.replace(TOPIC, '');
  const isTopic = withoutTopic !== neighbour && nameFrom(withoutTopic).secrecy === Secrecy.none;
  if (isTopic && !name.words.includes('number')) return isKey ? Secrecy.text : Secrecy.textExceptWords;
  // At `text`, an object is judged field by field: `emit('token.refreshed', { userId })`.
  return isKey && !EVENT.test(neighbour) ? name.secrecy : Secrecy.text;
}

const FIELD_NAME = /^[a-z]{2,20}(?:[A-Z_.:-][a-z]{1,20}){0,4}$/;

/** Whether a list is one of fields or choices, as `['password', 'email']` is, and does not pair names with values. */
export function isListOfNames(items: readonly unknown[]): boolean {
  if (!items.every((item) => typeof item === 'string' && FIELD_NAME.test(item))) return false;
  return items.length > 2 || SELF_DESCRIBING_WORDS.has(nameFrom(items.at(-1) as string).lastWord);
}
