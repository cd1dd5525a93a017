import { Inject, Injectable } from '@nestjs/common';
import {
  AdviceUsageError,
  createAdvisor,
  type Advice,
  type AroundCall,
  type Call,
  type Site,
} from '../../core.js';
import { aName, aSyncFunction, milliseconds, type Rules } from '../../support/option-rules.js';
import { settle } from '../shared/options.js';
import { refuseGenerator, requireWaitable } from '../shared/sites.js';
import type { CacheableOptions } from './cache-options.js';
import { CachedCall } from './cached-call.js';
import { Caches } from './caches.js';
import { keyOf, keyValuesOf, Owners } from './keys.js';

const YEAR_MS = 366 * 24 * 60 * 60 * 1000;

const RULES: Rules<CacheableOptions> = {
  ttlMs: milliseconds(1, YEAR_MS),
  name: aName,
  key: aSyncFunction,
  when: aSyncFunction,
};

interface Prepared {
  readonly options: CacheableOptions;
  readonly returns: Site['returns'];
  readonly ownerOf: (call: Call) => string;
}

/** The advice behind `@Cacheable`. */
@Injectable()
export class CallCache implements Advice<CacheableOptions, unknown, Prepared> {
  private readonly owners = new Owners();

  constructor(@Inject(Caches) private readonly caches: Caches) {}

  prepare(site: Site<CacheableOptions>): Prepared {
    const options = settle(site.options, this.caches.options.cacheable, RULES);
    refuseGenerator(site);
    if (this.caches.isRemote) requireWaitable(site, 'A cache in a store');
    if (site.handler.name.startsWith('set ')) {
      throw new AdviceUsageError(
        'A setter has to run each time. Cache a method, or a getter that has no setter.',
      );
    }
    if (site.scope === 'request' && !options.key) {
      throw new AdviceUsageError(
        'The class is request-scoped, so its result may depend on who asks. Give it a "key" that includes the user.',
      );
    }
    return { options, returns: site.returns, ownerOf: this.owners.at(site, options.key !== undefined) };
  }

  around(call: AroundCall<CacheableOptions, unknown, Prepared>): unknown {
    const { options, returns, ownerOf } = call.prepared;
    const key = keyOf(keyValuesOf(call, options.key, 'Cacheable'), call, 'Cacheable');
    const cached = new CachedCall(this.caches, call, options, {
      name: options.name,
      key,
      owner: ownerOf(call),
    });
    if (returns === 'observable') return cached.asObservable();
    return this.caches.isRemote ? cached.asPromise() : cached.asItTurnsOut(returns === 'promise');
  }
}

/** Keeps a method's results by its arguments. Concurrent misses run it once, and errors are not kept. */
export const Cacheable = createAdvisor(CallCache);
