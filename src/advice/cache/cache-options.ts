import type { Call } from '../../core.js';
import type { Token } from '../../support/objects.js';
import {
  aName,
  anObject,
  aToken,
  either,
  milliseconds,
  wholeNumber,
  withMethods,
} from '../../support/option-rules.js';
import { ModuleOptions } from '../shared/advice-module.js';
import type { CacheStore } from './store-client.js';

/** Options of `@Cacheable`. */
export interface CacheableOptions {
  /** How long a result is kept. The default is one minute. */
  ttlMs?: number;
  /** The name by which `@CacheEvict` finds the entries. Methods that share it still have entries of their own. */
  name?: string;
  /** Plain data that stands in for the arguments. A request-scoped class must give it, and put the user in it. */
  key?: (call: Call) => unknown;
  /** Whether to keep this result. For an Observable it gets the list of values. */
  when?(this: void, result: unknown, call: Call): boolean;
}

/** Options of `CacheAdviceModule`. */
export interface CacheAdviceOptions {
  /** App-wide defaults of `@Cacheable`. */
  cacheable?: CacheableOptions;
  /** A Keyv, a cache-manager instance, or the token of one, such as `CACHE_MANAGER`. The default is in memory. */
  store?: CacheStore | Token;
  /** How many entries the in-memory store keeps before it drops the least recently used. The default is 1000. */
  maxEntries?: number;
  /** The longest wait for each lookup, write or eviction in `store`. The default is 500. */
  timeoutMs?: number;
  /** Starts every key in `store`. Give different apps on one store different ones. The default is `'advisor'`. */
  namespace?: string;
}

export const aStore = withMethods('a Keyv or cache-manager instance', 'get', 'set');

export const CACHE_OPTIONS = new ModuleOptions<CacheAdviceOptions>({
  cacheable: anObject,
  store: either(aStore, aToken),
  maxEntries: wholeNumber(1),
  timeoutMs: milliseconds(1),
  namespace: aName,
});
