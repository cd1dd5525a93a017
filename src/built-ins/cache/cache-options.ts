import type { Call, CallbackErrorMode } from '../../core.js';
import { isObject, type Token } from '../../reflect/objects.js';
import {
  aFunction,
  aName,
  anObject,
  aSyncFunction,
  aToken,
  either,
  listOf,
  milliseconds,
  oneOf,
  rule,
  wholeNumber,
  withMethods,
} from '../../options/option-rules.js';
import { IntegrationOptions } from '../integration-options.js';
import type { StorableClass } from './stores/result-codec.js';
import type { CacheStore } from './stores/store-client.js';

export const MAX_TTL_MS = 366 * 24 * 60 * 60 * 1000;

/** Options of `@Cacheable`. */
export interface CacheableOptions {
  /** How long a result is kept. The default is one minute. A function may give 0, to keep nothing. */
  ttlMs?: number | { ttlMs(this: void, result: unknown, call: Call): number }['ttlMs'];
  /** For this long after `ttlMs`, callers get the old result at once, while one run in the background refreshes it. */
  staleMs?: number;
  /** The name by which `@CacheEvict` finds the entries. Methods that share it still have entries of their own. */
  name?: string;
  /** Data to key by in place of the arguments. A request-scoped class must give it, and put the user in it. */
  key?: (call: Call) => unknown;
  /** Whether to keep this result. For an Observable it gets the list of values. */
  when?(this: void, result: unknown, call: Call): boolean;
  /** Labels by which `@CacheEvict` finds the entry, whatever its cache. At most 100, each of at most 256 characters. */
  tags?: (call: Call) => readonly string[];
  /** Whether this call runs the method as if there were no cache. */
  bypass?: (call: Call) => boolean | undefined;
  /** Whether this call runs the method and stores its result, whatever is cached. */
  refresh?: (call: Call) => boolean | undefined;
  /** `true` uses the cache inside a transaction too. It is for data that no transaction writes. */
  inTransaction?: boolean;
  /** `true` keeps one entry for all tenants, which any tenant's eviction reaches. It is for data that no tenant owns. */
  shared?: boolean;
}

/** Options of `CacheAdviceModule`. */
export interface CacheAdviceOptions {
  /** App-wide defaults of `@Cacheable`. Only a method itself can be `shared`. */
  cacheable?: Omit<CacheableOptions, 'shared'>;
  /**
   * Gives the caller's tenant, by which entries and evictions are kept apart, whatever `key` a method has. With
   * `undefined` or `null`, a method that is not `shared` runs uncached, and an eviction reaches all tenants.
   */
  tenant?: () => string | number | null | undefined;
  /** A Keyv, a cache-manager instance, or the token of one, such as `CACHE_MANAGER`. The default is in memory. */
  store?: CacheStore | Token;
  /** Classes whose instances come back from `store` as themselves, such as entities. No other is ever stored or made. */
  classes?: readonly StorableClass[];
  /** How many entries the in-memory store keeps before it drops the least recently used. The default is 1000. */
  maxEntries?: number;
  /** How long `store` may be silent before a command fails. The app's own backlog does not count. The default is 500. */
  timeoutMs?: number;
  /** Starts every key in `store`. Give different apps on one store different ones. The default is `'advisor'`. */
  namespace?: string;
  /** With `'log'`, an eviction that `store` does not take fails no call. It is logged, and repeated when the store is back. */
  callbackErrors?: CallbackErrorMode;
}

export const aStore = withMethods('a Keyv or cache-manager instance', 'get', 'set');

/** A stored entry has only the name of each class, so the names must differ. */
function areStorable(value: unknown): boolean {
  if (!listOf(aFunction).accepts(value)) return false;
  const classes = [...new Set(value as StorableClass[])];
  return (
    classes.every(({ prototype }) => isObject(prototype)) &&
    new Set(classes.map(({ name }) => name)).size === classes.length
  );
}

export const CACHE_OPTIONS = new IntegrationOptions<CacheAdviceOptions>({
  cacheable: anObject,
  tenant: aSyncFunction,
  store: either(aStore, aToken),
  classes: rule('a list of classes with different names', areStorable),
  maxEntries: wholeNumber(1),
  timeoutMs: milliseconds(1),
  namespace: aName,
  callbackErrors: oneOf('throw', 'log'),
});
