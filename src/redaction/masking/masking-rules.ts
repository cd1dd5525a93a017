import { nameFrom, Secrecy, type Name } from './secret-names.js';

export interface MaskingOptions {
  /** More names of keys and parameters to mask, in any letter case or separator style. */
  redact?: readonly string[];
  /** Names that do not make their values secret. The text of those values is still searched for secrets. */
  reveal?: readonly string[];
  /** Text that is masked wherever it stands. */
  redactPatterns?: readonly RegExp[];
}

/** What counts as secret: the built-in names, with the user's options laid over them. */
export class MaskingRules {
  readonly patterns: readonly RegExp[];
  /** Equal for two sets of rules that were made from the same options. */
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
  secrecyOf(name: Name, outer?: Name): Secrecy {
    return this.listedAs(name, outer) ?? name.secrecyInside(outer);
  }

  /** The secrecy that `redact` or `reveal` gives a name, if any. `card.number` can be listed as well as `number`. */
  listedAs(name: Name, outer?: Name): Secrecy | undefined {
    if (!this.hasListedNames) return undefined;
    return (outer && this.listed.get(outer.normalised + name.normalised)) ?? this.listed.get(name.normalised);
  }
}

export const BUILT_IN_RULES = new MaskingRules();
