import { createHash, timingSafeEqual } from 'node:crypto';
import { LogWriter } from '../../logging/log-writer.js';
import { now } from '../../time/clock.js';

const FREE_GUESSES = 5;
const MAX_WAIT_MS = 60_000;
const FORGET_AFTER_MS = 15 * 60_000;
/** Further addresses share one record, so that a crowd of them neither fills the memory nor gets more guesses. */
const MAX_ADDRESSES = 1000;
const OTHER_ADDRESSES = 'other addresses';

interface WrongGuesses {
  count: number;
  lastAt: number;
  /** A tab that was left open repeats an old password, which is no new guess. */
  lastDigest: Buffer;
}

/** All digests have the same length, so comparing them does not reveal the password's length. */
const digestOf = (text: string): Buffer => createHash('sha256').update(text).digest();

/** Compares passwords in constant time. After five wrong ones an address has to wait, twice as long after each further one. */
export class PasswordCheck {
  private readonly digest: Buffer;
  /** The least recent first. */
  private readonly byAddress = new Map<string, WrongGuesses>();

  constructor(password: string) {
    this.digest = digestOf(password);
  }

  /**
   * While an address has to wait, its password is not looked at, or the wait would slow nobody.
   * @param isTyped whether a right password clears the address's count. That of an open page, which repeats it every few
   * seconds, must not: someone else at the same address could then guess without end.
   */
  check(password: string, address: string, isTyped: boolean): { isRight: boolean; waitMs: number } {
    const time = now();
    for (const [old, { lastAt }] of this.byAddress) {
      if (time - lastAt < FORGET_AFTER_MS) break;
      this.byAddress.delete(old);
    }
    const key =
      this.byAddress.has(address) || this.byAddress.size < MAX_ADDRESSES ? address : OTHER_ADDRESSES;
    const wrong = this.byAddress.get(key);
    const waitMs = wrong ? waitAfter(wrong.count) - (time - wrong.lastAt) : 0;
    if (waitMs > 0) return { isRight: false, waitMs };

    const digest = digestOf(password);
    const isRight = timingSafeEqual(digest, this.digest);
    if (isRight && isTyped) this.byAddress.delete(address);
    if (!isRight && !(wrong && timingSafeEqual(digest, wrong.lastDigest))) {
      const count = (wrong?.count ?? 0) + 1;
      this.byAddress.delete(key);
      this.byAddress.set(key, { count, lastAt: time, lastDigest: digest });
      if (count === FREE_GUESSES) {
        new LogWriter('Inspector').report(
          'warn',
          `${count} wrong guesses from ${key}, which now has to wait.`,
        );
      }
    }
    return { isRight, waitMs: 0 };
  }
}

function waitAfter(wrongGuesses: number): number {
  return wrongGuesses < FREE_GUESSES ? 0 : Math.min(MAX_WAIT_MS, 1000 * 2 ** (wrongGuesses - FREE_GUESSES));
}
