import { MASK } from '../masking/masker.js';
import { Secrecy, type Name } from '../masking/secret-names.js';

/** An argument or a result, with the name that it goes by and the secrecy that follows from that name. */
export interface NamedValue {
  readonly value: unknown;
  readonly name: Name | undefined;
  readonly secrecy: Secrecy;
  /** If the value is or holds the list of an SQL statement's bound values: the secrecy of each item's column. */
  readonly itemSecrecies?: readonly Secrecy[];
}

/** A value that has no name to judge it by, such as an error. */
export function unnamed(value: unknown): NamedValue {
  return { value, name: undefined, secrecy: Secrecy.none };
}

/**
 * A bounded copy of a value, in which fields with secret names are masked. Secrets inside its strings are masked only
 * when it is printed or stored, because a later argument may show that an earlier one held a secret.
 */
export type Copy =
  string | number | boolean | null | undefined | bigint | Placeholder | UnmaskedText | Container;

/** Shown in place of a value that was not copied: `[Circular]`, `[Buffer: 9 bytes]`. */
export class Placeholder {
  constructor(readonly text: string) {}
}

export const MASKED = new Placeholder(MASK);

/** A string that is yet to be cut, or to have a secret in it masked. Other strings are copied as they are. */
export class UnmaskedText {
  constructor(
    readonly whole: string,
    readonly maxLength: number,
    /** Printed around the text in place of quotes. */
    readonly frame?: readonly [open: string, close: string],
  ) {}
}

/** The copy of a list, or of an object's fields. */
export class Container {
  /** Missing if the depth or the size of the copy ran out before it was reached. */
  items: Copy[] | undefined;
  /** Missing on a list. */
  keys: Name[] | undefined;
  /** How many items the original has. */
  size = 0;
  /** Whether its fields showed it to be a secret, so that it is masked whole. */
  isSecret = false;

  constructor(readonly className: string) {}
}

/** How much of a value is copied. */
export interface Limits {
  readonly depth: number;
  /** Items of one list, or keys of one object. */
  readonly items: number;
  readonly stringLength: number;
  /** Roughly the characters of the whole, which also bounds the time taken. */
  readonly total: number;
}
