import { Inject, Injectable } from '@nestjs/common';
import { from } from 'rxjs';
import { AdviceUsageError, type Advice, type AroundCall, type Call, type Site } from '../../core.js';
import { aName, aSyncFunction, milliseconds, type Rules } from '../../options/option-rules.js';
import type {
  AdviceDecorator,
  ArgumentsWithResult,
  KeptOfMember,
  Unknown,
} from '../../decorators/typed-options.js';
import { noteSharedWork } from '../../context/holds.js';
import { allowLateRun } from '../../engine/invocation.js';
import { builtIn } from '../../decorators/built-in-decorator.js';
import { settle } from '../../options/settle-options.js';
import { refuseGenerator, requireWaitable } from '../../engine/method-checks.js';
import type { CacheableOptions } from './cache-options.js';
import { CachedCall, type CachedMethod } from './cached-call.js';
import { Caches } from './caches.js';
import { Address, askForKey, encodeLeading, keyValuesOf, type EntryOwner } from './keys/address.js';
import { EntryOwners } from './keys/entry-owners.js';

const YEAR_MS = 366 * 24 * 60 * 60 * 1000;

const RULES: Rules<CacheableOptions> = {
  ttlMs: milliseconds(1, YEAR_MS),
  name: aName,
  key: aSyncFunction,
  when: aSyncFunction,
};

interface Prepared extends CachedMethod {
  readonly ownerOf: (call: Call) => EntryOwner;
}

/** The advice behind `@Cacheable`. */
@Injectable()
export class CallCache implements Advice<CacheableOptions, unknown, Prepared> {
  private readonly owners = new EntryOwners();

  constructor(@Inject(Caches) private readonly caches: Caches) {}

  prepare(site: Site<CacheableOptions>): Prepared {
    const { name, key, when, ttlMs = 60_000 } = settle(site.options, this.caches.options.cacheable, RULES);
    refuseGenerator(site);
    if (!this.caches.memory) requireWaitable(site, 'A cache in a store');
    if (site.handler.name.startsWith('set ')) {
      throw new AdviceUsageError(
        'A setter has to run each time. Cache a method, or a getter that has no setter.',
      );
    }
    if (site.scope === 'request' && !key) {
      throw new AdviceUsageError(
        'The class is request-scoped, so its result may depend on who asks. Give it a "key" that includes the user.',
      );
    }
    noteSharedWork();
    this.caches.declarations.addCached(site, name, key !== undefined);
    const ownerOf = this.owners.at(site, key !== undefined);
    return { name, key, when, ttlMs, returns: site.returns, isSynchronous: false, ownerOf };
  }

  around(call: AroundCall<CacheableOptions, unknown, Prepared>): unknown {
    const { caches } = this;
    const method = call.prepared;
    if (caches.transactions.isInside) return call.proceed();
    const { encoded, fault } = encodeLeading(keyValuesOf(call, method.key, 'Cacheable'));
    if (fault) throw askForKey('Cacheable', call, fault, encoded.length);
    const address = new Address(method.name, method.ownerOf(call), encoded);
    const hit = caches.memory?.find(address);
    allowLateRun(call);
    if (hit?.kind === 'value') return hit.value;
    if (hit?.kind === 'promise') return Promise.resolve(hit.value);

    const cached = new CachedCall(caches, call, method, address);
    if (method.returns === 'observable') return cached.asObservable();
    if (hit?.kind === 'observable') return from(hit.value as unknown[]);
    return caches.memory ? cached.asItTurnsOut(hit) : cached.asPromise();
  }
}

/** Keeps a method's results by its arguments. Concurrent misses run it once, and errors are not kept. */
export const Cacheable: <Member = Unknown, Holder = Unknown>(
  ...args: ArgumentsWithResult<CacheableOptions, 'when', KeptOfMember<Member>, Member, Holder>
) => AdviceDecorator<Member, Holder> = builtIn('Cacheable', CallCache, 'CacheAdviceModule');
