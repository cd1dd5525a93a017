import { Inject, Injectable } from '@nestjs/common';
import {
  AdviceUsageError,
  createAdvisor,
  type Advice,
  type AroundCall,
  type Call,
  type Site,
} from '../../core.js';
import { checkOptions } from '../../errors/check-options.js';
import { aBoolean, aName, aSyncFunction, required, type Rules } from '../../support/option-rules.js';
import { LogWriter } from '../../support/logs/log-writer.js';
import { followQuery } from '../../support/queries/follow-query.js';
import { kindOf } from '../../support/result-kind.js';
import { placeOf } from '../shared/sites.js';
import { Caches } from './caches.js';
import { keyOf, keyValuesOf } from './keys.js';

/** Options of `@CacheEvict`. */
export interface CacheEvictOptions {
  /** The `name` that the `@Cacheable` methods have. */
  name: string;
  /** Gives the cached method's `key`, its only argument, or the list of its arguments. By default, this call's arguments. */
  key?: (call: Call) => unknown;
  /** `true` removes every entry of that name. */
  all?: boolean;
}

const RULES: Rules<CacheEvictOptions> = { name: required(aName), key: aSyncFunction, all: aBoolean };

/** The keys to evict. `undefined` stands for all. */
type Keys = readonly (string | undefined)[];

/** The advice behind `@CacheEvict`. */
@Injectable()
export class CacheEvictor implements Advice<CacheEvictOptions, Keys> {
  static readonly followsQueries = true;

  constructor(@Inject(Caches) private readonly caches: Caches) {}

  prepare({ options }: Site<CacheEvictOptions>): void {
    checkOptions(options, RULES);
    if (options.all && options.key) throw new AdviceUsageError('Give it "key" or "all", not both.');
  }

  /** The key is made first: the method may change its arguments, and must not run if there can be no eviction. */
  around(call: AroundCall<CacheEvictOptions, Keys>): unknown {
    call.state = call.options.all ? [undefined] : keysOf(call);
    const result = call.proceed();
    if (kindOf(result) !== 'query') return result;
    // It may have written, for all that can be seen.
    const lose = (): void =>
      void this.after(call)?.catch((error: unknown) =>
        new LogWriter('Cacheable').report('error', `CacheEvict on ${placeOf(call)} failed.`, error),
      );
    return followQuery(result as object, { run: (start) => start(), lose });
  }

  after({ options, state: keys }: Call<CacheEvictOptions, Keys>): Promise<unknown> | undefined {
    const pending = keys.flatMap((key) => this.caches.evict(options.name, key) ?? []);
    return pending.length > 0 ? Promise.all(pending) : undefined;
  }
}

/** A list may be one argument or several. Evicting both readings costs a miss at worst. */
function keysOf(call: Call<CacheEvictOptions>): Keys {
  const { key } = call.options;
  const values = keyValuesOf(call, key, 'CacheEvict');
  const readings = key && Array.isArray(values[0]) ? [values, values[0] as unknown[]] : [values];
  return readings.map((reading) => keyOf(reading, call, 'CacheEvict'));
}

/** After the method succeeds, removes entries from the cache called `name`. */
export const CacheEvict = createAdvisor(CacheEvictor);
