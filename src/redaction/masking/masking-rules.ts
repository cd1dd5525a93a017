import { nameFrom, Secrecy, type Name } from './secret-names.js';

export interface MaskingOptions {
  /** More names of keys and parameters to mask, in any letter case or separator style. */
  redact?: readonly string[];
  /** Names that are never masked for what they are called. The text under them is still searched for secrets. */
  reveal?: readonly string[];
  /** Text that is masked wherever it stands. */
  redactPatterns?: readonly RegExp[];
}

/** What counts as secret: the built-in names, with the user's options laid over them. */
export class MaskingRules {
  readonly patterns: readonly RegExp[];
  /** Equal for rules that mask the same. */
  readonly fingerprint: string;
  private readonly listed: ReadonlyMap<string, Secrecy>;

  constructor({ redact = [], reveal = [], redactPatterns = [] }: MaskingOptions = {}) {
    this.listed = new Map([
      ...redact.map((name) => [nameFrom(name).normalised, Secrecy.always] as const),
      ...reveal.map((name) => [nameFrom(name).normalised, Secrecy.none] as const),
    ]);
    this.fingerprint = JSON.stringify([redact, reveal, redactPatterns.map(String)]);
    this.patterns = redactPatterns.map(
      ({ source, flags }) => new RegExp(source, `${flags.replace(/[gy]/g, '')}g`),
    );
  }

  get hasListedNames(): boolean {
    return this.listed.size > 0;
  }

  /** The secrecy of the value under a key or parameter. */
  secrecyOf(name: Name, holder?: Name): Secrecy {
    return this.listedAs(name, holder) ?? name.secrecyInside(holder);
  }

  /** The secrecy that `redact` or `reveal` gives a name, if any. `card.number` can be listed as well as `number`. */
  listedAs(name: Name, holder?: Name): Secrecy | undefined {
    if (!this.hasListedNames) return undefined;
    return (
      (holder && this.listed.get(holder.normalised + name.normalised)) ?? this.listed.get(name.normalised)
    );
  }
}

export const BUILT_IN_RULES = new MaskingRules();
