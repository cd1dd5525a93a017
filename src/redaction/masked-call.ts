import type { Site } from '../engine/advice.js';
import { Masker } from './masking/masker.js';
import { Secrecy } from './masking/secret-names.js';
import { fitAll, maskedStart, safeStack } from './safe-text.js';
import { Redaction } from './redaction.js';
import { copyValues, type NamedValue } from './values/copy-values.js';
import { Note, type Copy } from './values/copy.js';
import { reasonsIn, summariseError, type ErrorSummary } from './values/error-summary.js';
import { print, toJson, wellFormed, type Json } from './values/show-copy.js';
import type { CopySettings } from './values/value-copier.js';

const MAX_MESSAGE = 1000;

const search = (total: number): CopySettings => ({
  limits: { depth: 30, items: 200, stringLength: 300, total },
  isSearch: true,
});

/** For secrets in the parts of a value that are not shown. An error is rare, and likelier to repeat one. */
const QUICK_SEARCH = search(4000);
const THOROUGH_SEARCH = search(40_000);

/** The values of one call as they may be shown. A secret met in any of them is masked in all that follow. */
export class MaskedCall {
  private readonly masker: Masker;
  private readonly named: readonly NamedValue[];
  private readonly unshown: number;
  private hasSeenArguments = false;

  constructor(
    private readonly redaction: Redaction,
    args: readonly unknown[],
  ) {
    this.masker = new Masker(redaction.rules);
    this.named = redaction.namedArguments(args);
    this.unshown = args.length - this.named.length;
  }

  copyArguments(): Copy[] {
    const copies = this.copyAll(this.named);
    this.hasSeenArguments = true;
    if (this.unshown > 0) copies.push(new Note(`… ${this.unshown} more`));
    return copies;
  }

  /** For when the arguments are not shown: the method may overwrite a secret before an error repeats it. */
  searchArguments(): void {
    if (!this.hasSeenArguments) copyValues(this.named, QUICK_SEARCH, this.masker);
    this.hasSeenArguments = true;
  }

  copyResult(result: unknown): Copy {
    this.searchArguments();
    return this.copyAll([this.redaction.namedResult(result, this.named)])[0];
  }

  copy(value: unknown): Copy {
    return this.copyAll([unnamed(value)])[0];
  }

  print(copy: Copy): string {
    return print(copy, this.masker);
  }

  toJson(copy: Copy): Json {
    return toJson(copy, this.masker);
  }

  text(text: string, maxLength = MAX_MESSAGE): string {
    return wellFormed(maskedStart(text, maxLength, this.masker));
  }

  error(thrown: unknown): ErrorSummary {
    copyValues(this.named, THOROUGH_SEARCH, this.masker);
    copyValues([unnamed(thrown)], QUICK_SEARCH, this.masker);
    return summariseError(thrown, {
      text: (text) => this.text(text),
      printed: (value) => wellFormed(this.print(this.copy(value))),
      json: (value) => this.toJson(this.copy(value)),
    });
  }

  /** To be asked after `error`, which finds the secrets. */
  stack(thrown: unknown): string | undefined {
    return safeStack(thrown, this.masker);
  }

  private copyAll(values: readonly NamedValue[]): Copy[] {
    const { copies, hasSeenAll } = copyValues(values, this.redaction.settings, this.masker);
    if (!hasSeenAll) copyValues(values, QUICK_SEARCH, this.masker);
    return copies;
  }
}

/** For advice that has no options for masking: an error and its reasons, without the secrets of the call. */
export function describeFailure(thrown: unknown, site: Site, args: readonly unknown[]): string {
  const call = new MaskedCall(new Redaction({ ...site, options: {} }), args);
  return fitAll(reasonsIn(call.error(thrown)), '; ', MAX_MESSAGE);
}

function unnamed(value: unknown): NamedValue {
  return { value, name: undefined, secrecy: Secrecy.none };
}
