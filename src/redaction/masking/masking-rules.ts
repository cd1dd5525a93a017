import { nameFrom, Secrecy, type Name } from './secret-names.js';
import { mentionsSecret } from './secret-formats.js';
import { LAST_WORDS, QUALIFIERS, STEMS, WORDS } from './secret-words.js';

export interface MaskingOptions {
  /** More names of keys and parameters to mask, in any letter case or separator style. */
  redact?: readonly string[];
  /** Names that are never masked for what they are called. The text under them is still searched for secrets. */
  reveal?: readonly string[];
  /** Text that is masked wherever it stands. */
  redactPatterns?: readonly RegExp[];
}

const NAME_LIKE = /^[\w$.:/[\]-]{2,120}$/;

const EVENT = /(?:refresh|revok|rotat|delet|issu|reject|fail)ed$/i;
const QUERY = /^\s*(?:select|insert|update|delete|with)\s[^]*(?:\?|[$:@]\w)/i;
const MAX_QUERY = 2000;

/** A quick test that spares ids and other everyday text from being split into words. */
const MAY_NAME_SECRET = new RegExp(
  [...STEMS, ...WORDS, ...LAST_WORDS, ...QUALIFIERS.keys(), 'card', 'connection'].join('|'),
  'i',
);

/** What counts as secret: the built-in names, with the user's options laid over them. */
export class MaskingRules {
  readonly patterns: readonly RegExp[];
  private readonly listed: ReadonlyMap<string, Secrecy>;

  constructor({ redact = [], reveal = [], redactPatterns = [] }: MaskingOptions = {}) {
    this.listed = new Map([
      ...redact.map((name) => [nameFrom(name).normalised, Secrecy.always] as const),
      ...reveal.map((name) => [nameFrom(name).normalised, Secrecy.none] as const),
    ]);
    this.patterns = redactPatterns.map(
      ({ source, flags }) => new RegExp(source, `${flags.replace(/[gy]/g, '')}g`),
    );
  }

  /** The secrecy of the value under a key or parameter. */
  secrecyOf(name: Name, holder?: Name): Secrecy {
    return this.listedAs(name, holder) ?? name.secrecyInside(holder);
  }

  /** The secrecy that `redact` or `reveal` gives a name, if any. `card.number` can be listed as well as `number`. */
  listedAs(name: Name, holder?: Name): Secrecy | undefined {
    if (this.listed.size === 0) return undefined;
    return (
      (holder && this.listed.get(holder.normalised + name.normalised)) ?? this.listed.get(name.normalised)
    );
  }

  /** The secrecy of what stands beside a value that may be a name or a query: `set('DB_PASSWORD', value)`. */
  secrecyImpliedBy(value: unknown): Secrecy {
    if (typeof value !== 'string') return Secrecy.none;
    const start = value.slice(0, MAX_QUERY);
    if (this.listed.size === 0 && !MAY_NAME_SECRET.test(start)) return Secrecy.none;
    if (!NAME_LIKE.test(value)) {
      return QUERY.test(start) && mentionsSecret(start) ? Secrecy.text : Secrecy.none;
    }
    const name = nameFrom(value);
    const listed = this.listedAs(name) ?? this.listedAs(nameFrom(value.slice(value.lastIndexOf('.') + 1)));
    if (listed !== undefined || name.secrecy === Secrecy.none) return listed ?? Secrecy.none;
    // As text, "auth" is mostly a topic: `['auth', 'billing']`, `emit('auth.login', user)`.
    const isTopic = nameFrom(value.replace(/auth(?![a-z])/gi, '')).secrecy === Secrecy.none;
    if (isTopic && name.words.includes('auth')) return Secrecy.textExceptWords;
    // The fields of an event's payload speak for themselves: `emit('token.refreshed', { userId })`.
    return EVENT.test(value) ? Secrecy.text : name.secrecy;
  }
}

export const BUILT_IN_RULES = new MaskingRules();
