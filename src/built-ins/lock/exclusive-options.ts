import { AdviceUsageError, type Call, type RunCall, type Site } from '../../core.js';
import { checkOptions } from '../../options/check-options.js';
import {
  aName,
  aSyncFunction,
  milliseconds,
  oneOf,
  withMethods,
  type Rules,
} from '../../options/option-rules.js';

/** Options of `@Exclusive`. */
export interface ExclusiveOptions {
  /** Methods with one name share their locks. The default is `Class#method`. */
  name?: string;
  /** Calls with different keys run side by side. Without it, all calls take turns. `1` and `'1'` are one key, and a list is one key. */
  key?: (call: Call) => unknown;
  /** In place of `key`: takes a lock for each key of the list, up to 100, in one fixed order. `waitMs` is for all of them. */
  keys?: (call: Call) => readonly unknown[];
  /** What a call does if the lock is taken: `'wait'` (the default), `'skip'` and give `undefined`, or `'fail'`. */
  whenBusy?: 'wait' | 'skip' | 'fail';
  /** How long a call waits for the lock, and for the `LockStore` to answer. The default is 10 seconds, or one inside a transaction or with `'skip'` or `'fail'`. */
  waitMs?: number;
  /** The lock stays taken until this long after the method began, even if that has failed. The caller does not wait for it. */
  minHoldMs?: number;
  /** This long after the method began, the lock counts as lost: the signal aborts, the lock is released, and an error is logged. */
  maxHoldMs?: number;
}

const RULES: Rules<ExclusiveOptions> = {
  name: aName,
  key: aSyncFunction,
  keys: aSyncFunction,
  whenBusy: oneOf('wait', 'skip', 'fail'),
  waitMs: milliseconds(0),
  minHoldMs: milliseconds(0),
  maxHoldMs: milliseconds(1),
};

const STORE_RULES = { LockStore: withMethods('a provider with a tryAcquire method', 'tryAcquire') };

/** Throws if the options, or the app's `LockStore`, cannot work. */
export function checkExclusive({ options, injected }: Site<ExclusiveOptions>): void {
  checkOptions(options, RULES);
  checkOptions({ LockStore: injected[0] }, STORE_RULES);
  const { key, keys, minHoldMs = 0, maxHoldMs = Infinity } = options;
  if (minHoldMs > maxHoldMs) {
    throw new AdviceUsageError(
      `"minHoldMs" is ${minHoldMs}, but "maxHoldMs" takes the lock away after ${maxHoldMs} ms. Lower the first, or raise the second.`,
    );
  }
  if (key && keys) {
    throw new AdviceUsageError(
      'Set "key" or "keys", not both. "key" takes one lock, and "keys" one for each item of a list.',
    );
  }
}

/** What `prepare` works out for each method. */
export interface PreparedLock {
  /** The method, as `Class#method`. */
  readonly fullName: string;
  /** The name in events. */
  readonly name: string;
  /** The name in keys. It also tells apart classes of one name. */
  readonly uniqueName: string;
  /** The one key of all calls, for a method with neither `key` nor `keys`. */
  readonly defaultKeys: readonly string[];
  readonly isObservable: boolean;
}

export type LockedCall = RunCall<ExclusiveOptions, unknown, PreparedLock>;
