import { MAX_MESSAGE } from '../../redaction/masked-call.js';
import { Masker } from '../../redaction/masking/masker.js';
import type { MaskingRules } from '../../redaction/masking/masking-rules.js';
import type { Redaction } from '../../redaction/redaction.js';
import { maskedStart } from '../../redaction/safe-text.js';
import { copyValues } from '../../redaction/values/copy-values.js';
import { Placeholder, unnamed, type Copy, type NamedValue } from '../../redaction/values/copy.js';
import { summariseError, type ErrorSummary } from '../../redaction/values/error-summary.js';
import { searchSettings } from '../../redaction/values/secret-search.js';
import { print, toJson, toWellFormed, type Json } from '../../redaction/values/show-copy.js';

/** How many characters of a value are searched for secrets, unless the caller asks for more. */
const SEARCH_SIZE = 4000;

/**
 * Masks the values of one call tree. Each call is masked by the rules of its own method, but the tree has one memory of
 * secrets: a secret argument stays masked when it is passed on under another name, or comes back in an error.
 */
export class TreeMasker extends Masker {
  declare rules: MaskingRules;
  private redaction!: Redaction;

  /** Chooses the method whose rules apply from now on. */
  useRulesOf(redaction: Redaction): this {
    this.redaction = redaction;
    this.rules = redaction.rules;
    return this;
  }

  copyArguments(args: readonly unknown[]): Copy[] {
    const named = this.redaction.namedArguments(args);
    const { copies, hasSeenAll } = copyValues(named, this.redaction.settings, this);
    if (!hasSeenAll) this.search(named, SEARCH_SIZE);
    if (named.length < args.length) copies.push(new Placeholder(`… ${args.length - named.length} more`));
    return copies;
  }

  /** Learns the secrets in about `size` characters of the arguments. */
  searchArguments(args: readonly unknown[], size = SEARCH_SIZE): void {
    this.search(this.redaction.namedArguments(args), size);
  }

  searchValue(value: unknown): void {
    this.search([unnamed(value)], SEARCH_SIZE);
  }

  copyToJson(copy: Copy): Json {
    return toJson(copy, this);
  }

  json(value: unknown): Json {
    return toJson(this.copy(value), this);
  }

  text(text: string): string {
    return toWellFormed(maskedStart(text, MAX_MESSAGE, this));
  }

  printed(value: unknown): string {
    return toWellFormed(print(this.copy(value), this));
  }

  error(thrown: unknown): ErrorSummary {
    return summariseError(thrown, this);
  }

  private copy(value: unknown): Copy {
    return copyValues([unnamed(value)], this.redaction.settings, this).copies[0];
  }

  private search(values: readonly NamedValue[], total: number): void {
    copyValues(values, searchSettings(total), this);
  }
}
