import { MASK } from '../masking/masker.js';
import type { Name } from '../masking/secret-names.js';

/**
 * A bounded copy of a value, without what its names show to be secret. Its text is masked only when it is
 * printed or stored, because a later argument may show that an earlier one held a secret.
 */
export type Copy = string | number | boolean | null | undefined | bigint | Note | Text | Group;

/** Stands for what was not copied: `[Circular]`, `[Buffer: 9 bytes]`. */
export class Note {
  constructor(readonly text: string) {}
}

export const MASKED = new Note(MASK);

/** Text that has to be cut, or that gives a secret away by itself. Any other is copied as a plain string. */
export class Text {
  constructor(
    readonly whole: string,
    readonly maxLength: number,
    /** What stands around it in place of quotes. */
    readonly frame?: readonly [open: string, close: string],
  ) {}
}

/** A list, or an object's fields. */
export class Group {
  /** Missing if the depth or the size of the copy ran out before it was reached. */
  items: Copy[] | undefined;
  /** Missing on a list. */
  keys: Name[] | undefined;
  /** How many items the original has. */
  size = 0;

  constructor(readonly className: string) {}
}

export interface Limits {
  readonly depth: number;
  /** Items of one list, or keys of one object. */
  readonly items: number;
  readonly stringLength: number;
  /** Roughly the characters of the whole, which also bounds the time taken. */
  readonly total: number;
}
