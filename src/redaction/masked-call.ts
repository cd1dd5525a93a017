import type { Site } from '../engine/advice.js';
import { Masker } from './masking/masker.js';
import { joinAndCut, maskedStart, safeStack } from './safe-text.js';
import { Redaction } from './redaction.js';
import { copyValues } from './values/copy-values.js';
import { Placeholder, unnamed, type Copy, type NamedValue } from './values/copy.js';
import { errorTextsOf, summariseError, type ErrorSummary } from './values/error-summary.js';
import { searchForSecrets, THOROUGH_SEARCH } from './values/secret-search.js';
import { print, toJson, toWellFormed, type Json } from './values/show-copy.js';

/** How many characters of an error's message are shown. */
export const MAX_MESSAGE = 1000;

/**
 * Masks the arguments, result and error of one call. Copy the values first, then `print` the copies or turn them
 * `toJson`: a secret that was found in one value is then masked in all of them.
 */
export class MaskedCall {
  private readonly masker: Masker;
  private readonly named: readonly NamedValue[];
  private readonly omittedArguments: number;
  private hasSeenArguments = false;

  constructor(
    private readonly redaction: Redaction,
    args: readonly unknown[],
  ) {
    this.masker = new Masker(redaction.rules);
    this.named = redaction.namedArguments(args);
    this.omittedArguments = args.length - this.named.length;
  }

  copyArguments(): Copy[] {
    const copies = this.copyAll(this.named);
    this.hasSeenArguments = true;
    if (this.omittedArguments > 0) copies.push(new Placeholder(`… ${this.omittedArguments} more`));
    return copies;
  }

  /** Learns the secrets in arguments that are not shown. Call it early: the method may overwrite a secret, then throw it. */
  searchArguments(): void {
    if (!this.hasSeenArguments) searchForSecrets(this.named, this.masker);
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
    return toWellFormed(maskedStart(text, maxLength, this.masker));
  }

  error(thrown: unknown): ErrorSummary {
    copyValues(this.named, THOROUGH_SEARCH, this.masker);
    searchForSecrets([unnamed(thrown)], this.masker);
    return summariseError(thrown, {
      text: (text) => this.text(text),
      printed: (value) => toWellFormed(this.print(this.copy(value))),
      json: (value) => this.toJson(this.copy(value)),
    });
  }

  /** Call `error` first, which learns the secrets that the stack may repeat. */
  stack(thrown: unknown): string | undefined {
    return safeStack(thrown, this.masker);
  }

  private copyAll(values: readonly NamedValue[]): Copy[] {
    const { copies, hasSeenAll } = copyValues(values, this.redaction.settings, this.masker);
    if (!hasSeenAll) searchForSecrets(values, this.masker);
    return copies;
  }
}

/** An error and its causes on one line, with the call's secrets masked. For advice that has no masking options. */
export function describeFailure(thrown: unknown, site: Site, args: readonly unknown[]): string {
  const call = new MaskedCall(new Redaction({ ...site, options: {} }), args);
  return joinAndCut(errorTextsOf(call.error(thrown)), '; ', MAX_MESSAGE);
}

/** Masks one value by itself, with no call's arguments to learn secrets from. */
export function maskedJson(value: unknown, redaction: Redaction): Json {
  const masked = new MaskedCall(redaction, []);
  return masked.toJson(masked.copy(value));
}
