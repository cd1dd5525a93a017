import { Inject, Injectable } from '@nestjs/common';
import { AdviceUsageError, type Advice, type AroundCall, type Call, type Site } from '../../core.js';
import { checkOptions } from '../../options/check-options.js';
import { aBoolean, aName, aSyncFunction, required, type Rules } from '../../options/option-rules.js';
import { builtIn } from '../../decorators/built-in-decorator.js';
import { Hold } from '../../context/holds.js';
import { canWorkBeAbandoned } from '../../context/signal.js';
import { reportLate } from '../../engine/failure.js';
import { fullNameOf } from '../../options/method-checks.js';
import type { SeenBoundary } from '../../transactions/boundary-watch.js';
import { Caches } from './caches.js';
import type { Declarations } from './declarations.js';
import type { Encoded } from './encoding.js';
import { askForKey, encodeLeading, keyValuesOf } from './keys/address.js';
import { argumentListsOfKey, evictionOf, leadingArgumentLists, type Eviction } from './keys/eviction.js';
import { checkTags, MAX_TAGS_OF_EVICTION, TAG_CACHE } from './keys/tags.js';
import { currentTenant } from './keys/tenants.js';
import { logFailedEviction, Repeats } from './repeats.js';
import { TransactionWatch } from './transactions.js';

/** Options of `@CacheEvict`. */
export interface CacheEvictOptions {
  /** The `name` that the `@Cacheable` methods have. With only `tags`, it may be left out. */
  name: string;
  /** Gives the cached method's `key`, its only argument, or the list of its arguments. By default, this call's leading arguments. */
  key?: (call: Call) => unknown;
  /** Gives a list of keys, each as `key` would give it. */
  keys?: (call: Call) => readonly unknown[];
  /** `true` removes every entry of that name. */
  all?: boolean;
  /** Removes the entries that have one of these tags, from all caches. At most 1,000. */
  tags?: (call: Call) => readonly string[];
}

/** Options of a `@CacheEvict` that evicts by tags alone. */
export interface CacheEvictTagsOptions extends Required<Pick<CacheEvictOptions, 'tags'>> {
  name?: undefined;
  key?: undefined;
  keys?: undefined;
  all?: undefined;
}

type Options = CacheEvictOptions | CacheEvictTagsOptions;

const RULES: Rules<Options> = {
  name: aName,
  key: aSyncFunction,
  keys: aSyncFunction,
  all: aBoolean,
  tags: aSyncFunction,
};

interface Evicting {
  readonly evictions: readonly Eviction[];
  /** Hears of work that a time limit further in has given up on. */
  readonly hold: Hold | undefined;
  readonly watch: TransactionWatch | undefined;
  hasFailed: boolean;
}

/** The advice behind `@CacheEvict`. */
@Injectable()
export class CacheEvictor implements Advice<Options, Evicting | undefined> {
  static readonly followsQueries = true;

  constructor(@Inject(Caches) private readonly caches: Caches) {}

  prepare(site: Site<Options>): void {
    const { declarations } = this.caches;
    checkOptions(site.options, RULES);
    const { name, key, keys, all, tags } = site.options;
    const chosen = Object.entries({ key, keys, all }).flatMap(([option, value]) =>
      value ? `"${option}"` : [],
    );
    if (chosen.length > 1) throw new AdviceUsageError(`Give it ${chosen[0]} or ${chosen[1]}, not both.`);
    if (!tags || chosen.length > 0) checkOptions({ name }, { name: required(aName) });
    if (name !== undefined) declarations.addEviction(site, name, chosen.length === 0);
    if (tags) declarations.addEviction(site, TAG_CACHE, false);
  }

  /** The key is made first: the method may change its arguments, and must not run if there can be no eviction. */
  around(call: AroundCall<Options, Evicting | undefined>): unknown {
    const evictions = evictionsFor(call, this.caches);
    const evict = (): unknown => this.caches.evict(evictions, call)?.catch(logFailedEviction);
    // A write that has run past its time limit may commit all the same.
    const listener = { onAbandoned: evict, onAbandonedEnded: evict };
    // What comes after the commit must not read the old entry, and the call may fail although its work is committed.
    const evictAtCommit = ({ transaction, nesting, isImplicit }: SeenBoundary): void => {
      if (!isImplicit) return Repeats.after(transaction).add(this.caches, evictions, call);
      if (nesting !== 'new') return;
      // Unless work waits for the end of TypeORM's `save`, the eviction at the end of the call is enough.
      transaction.atEnd('evictions', (end) => transaction.isEndReported && end !== 'rolled-back' && evict());
    };
    const beginRun = (): Evicting => ({
      evictions,
      hold: canWorkBeAbandoned() ? new Hold(undefined, undefined, listener) : undefined,
      watch: TransactionWatch.begin(evictAtCommit),
      hasFailed: false,
    });
    call.state = beginRun();
    return call.proceedTracked({
      enter: (work, state) => {
        const { hold, watch } = state!;
        const watched = watch ? () => watch.run(work) : work;
        return hold ? hold.run(watched) : watched();
      },
      onRun: (atCall, isFirst) => (isFirst ? atCall : beginRun()),
    });
  }

  afterThrowing({ state }: Call<Options, Evicting | undefined>): void {
    if (state) state.hasFailed = true;
  }

  /** A call that was cancelled may have written already. One whose key could not be made has no state. */
  afterFinally(call: Call<Options, Evicting | undefined>): Promise<unknown> | undefined {
    const { state } = call;
    if (!state) return undefined;
    const { evictions, hasFailed, hold, watch } = state;
    state.hasFailed = false;
    hold?.finish();
    watch?.finish();
    if (hasFailed && !watch?.mayHaveCommitted) return undefined;
    return this.caches.outcomeOf(
      this.caches.evict(evictions, call, watch?.enclosing),
      watch,
      reporterFor(call),
    );
  }
}

/** Reports a failure of `afterFinally` as `callbackErrors: 'log'` of `AdvisorModule` would. */
export function reporterFor(call: Call): (error: unknown) => void {
  return (error) => reportLate(call, 'afterFinally', error);
}

function evictionsFor(call: Call<Options>, { declarations, options }: Caches): Eviction[] {
  const { name, tags } = call.options;
  const evictions = name === undefined ? [] : [evictionFrom(name, call, declarations)];
  if (tags) {
    const keys = checkTags(tags(call), MAX_TAGS_OF_EVICTION, `CacheEvict on ${fullNameOf(call)}`);
    evictions.push({ name: TAG_CACHE, keys });
  }
  const tenant = currentTenant(options.tenant);
  return tenant === undefined ? evictions : evictions.map((eviction) => ({ ...eviction, tenant }));
}

function evictionFrom(name: string, call: Call<Options>, declarations: Declarations): Eviction {
  const { key, keys, all } = call.options;
  const encode = (values: readonly unknown[]): readonly Encoded[] => {
    const { encoded, fault } = encodeLeading(values);
    if (fault && encoded.length === 0) throw askForKey('CacheEvict', call, fault, 0);
    return encoded;
  };
  if (all) return { name };
  if (!key && !keys) {
    return evictionOf(name, leadingArgumentLists(encode(call.args), declarations.maxArgumentsOf(name)));
  }
  const given = keys ? checkKeys(keys(call), call) : keyValuesOf(call, key, 'CacheEvict');
  return evictionOf(
    name,
    given.flatMap((one) => argumentListsOfKey(encode([one])[0]!)),
  );
}

function checkKeys(keys: unknown, call: Call): unknown[] {
  if (Array.isArray(keys) && !keys.includes(undefined)) return keys;
  throw new AdviceUsageError(
    `The "keys" of CacheEvict on ${fullNameOf(call)} must give a list without undefined, such as keys: ({ args }) => args[0].ids.`,
  );
}

/** After the method succeeds, removes entries from the cache called `name`, or those with the given `tags`. */
export const CacheEvict = builtIn(
  'CacheEvict',
  CacheEvictor,
  'CacheAdviceModule',
  'the store and the "key" function',
);
