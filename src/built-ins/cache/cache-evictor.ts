import { Inject, Injectable } from '@nestjs/common';
import { AdviceUsageError, type Advice, type AroundCall, type Call, type Site } from '../../core.js';
import { checkOptions } from '../../options/check-options.js';
import { aBoolean, aName, aSyncFunction, required, type Rules } from '../../options/option-rules.js';
import { builtIn } from '../../decorators/built-in-decorator.js';
import { onAbandonedWork } from '../../context/abandoned-work.js';
import { Caches, logFailedEviction } from './caches.js';
import {
  argumentListsOfKey,
  askForKey,
  encodeLeading,
  evictionOf,
  keyValuesOf,
  leadingArgumentLists,
  type Eviction,
} from './keys/address.js';

/** Options of `@CacheEvict`. */
export interface CacheEvictOptions {
  /** The `name` that the `@Cacheable` methods have. */
  name: string;
  /** Gives the cached method's `key`, its only argument, or the list of its arguments. By default, this call's leading arguments. */
  key?: (call: Call) => unknown;
  /** `true` removes every entry of that name. */
  all?: boolean;
}

const RULES: Rules<CacheEvictOptions> = { name: required(aName), key: aSyncFunction, all: aBoolean };

interface Evicting {
  readonly eviction: Eviction;
  hasFailed: boolean;
}

/** The advice behind `@CacheEvict`. */
@Injectable()
export class CacheEvictor implements Advice<CacheEvictOptions, Evicting> {
  static readonly followsQueries = true;

  constructor(@Inject(Caches) private readonly caches: Caches) {}

  prepare(site: Site<CacheEvictOptions>): void {
    checkOptions(site.options, RULES);
    const { name, key, all } = site.options;
    if (all && key) throw new AdviceUsageError('Give it "key" or "all", not both.');
    this.caches.declarations.addEviction(site, name, !all && !key);
  }

  /** The key is made first: the method may change its arguments, and must not run if there can be no eviction. */
  around(call: AroundCall<CacheEvictOptions, Evicting>): unknown {
    const eviction = evictionFor(call, this.caches);
    call.state = { eviction, hasFailed: false };
    // A write that has run past its time limit may commit all the same.
    const evictLate = (): void => void this.caches.evict(eviction)?.catch(logFailedEviction);
    return call.proceedTracked({
      enter: (work) => onAbandonedWork(evictLate, work),
      onRun: () => ({ eviction, hasFailed: false }),
    });
  }

  afterThrowing({ state }: Call<CacheEvictOptions, Evicting>): void {
    state.hasFailed = true;
  }

  /** A call that was cancelled may have written already. */
  afterFinally({ state }: Call<CacheEvictOptions, Evicting>): Promise<unknown> | undefined {
    const { eviction, hasFailed } = state;
    state.hasFailed = false;
    return hasFailed ? undefined : this.caches.evict(eviction);
  }
}

function evictionFor(call: Call<CacheEvictOptions>, { declarations }: Caches): Eviction {
  const { name, key, all } = call.options;
  if (all) return { name };
  const { encoded, fault } = encodeLeading(keyValuesOf(call, key, 'CacheEvict'));
  if (fault && encoded.length === 0) throw askForKey('CacheEvict', call, fault, 0);
  if (key) return evictionOf(name, argumentListsOfKey(encoded[0]!));
  return evictionOf(name, leadingArgumentLists(encoded, declarations.maxArgumentsOf(name)));
}

/** After the method succeeds, removes entries from the cache called `name`. */
export const CacheEvict = builtIn(
  'CacheEvict',
  CacheEvictor,
  'CacheAdviceModule',
  'the store and the "key" function',
);
