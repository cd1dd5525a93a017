import { Inject, Injectable } from '@nestjs/common';
import {
  AdviceUsageError,
  type Advice,
  type AdviceDecorator,
  type AroundCall,
  type Call,
  type MethodCall,
  type Site,
} from '../../core.js';
import {
  aBoolean,
  aName,
  aSyncFunction,
  either,
  milliseconds,
  type Rules,
} from '../../options/option-rules.js';
import type {
  DecoratorArguments,
  KeptOfMember,
  TypedOptions,
  Unknown,
} from '../../decorators/typed-options.js';
import { noteSharedWork } from '../../context/claims.js';
import { allowLateRun } from '../../engine/layer-call.js';
import { builtIn } from '../../decorators/built-in-decorator.js';
import { mergeAndCheckOptions } from '../../options/check-options.js';
import { fullNameOf, refuseGenerator, requireWaitable } from '../../options/method-checks.js';
import { warnOnce } from '../../logging/say-once.js';
import { MAX_TTL_MS, type CacheableOptions } from './cache-options.js';
import { answerCall } from './cached-call.js';
import { CachedMethod } from './cached-method.js';
import { Caches } from './caches.js';
import { CallEntry } from './call-entry.js';
import { FLIGHTS } from './flights.js';
import { Partitions } from './keys/partitions.js';
import { TAG_CACHE } from './keys/tags.js';

const RULES: Rules<CacheableOptions> = {
  ttlMs: either(milliseconds(1, MAX_TTL_MS), aSyncFunction),
  staleMs: milliseconds(0, MAX_TTL_MS),
  name: aName,
  key: aSyncFunction,
  tags: aSyncFunction,
  when: aSyncFunction,
  bypass: aSyncFunction,
  refresh: aSyncFunction,
  inTransaction: aBoolean,
  shared: aBoolean,
};

/** The advice behind `@Cacheable`. */
@Injectable()
export class CallCache implements Advice<CacheableOptions, unknown, CachedMethod> {
  private readonly partitions = new Partitions();

  constructor(@Inject(Caches) private readonly caches: Caches) {}

  prepare(site: Site<CacheableOptions>): CachedMethod {
    const { declarations, memory } = this.caches;
    const { cacheable, tenant } = this.caches.options;
    const options = mergeAndCheckOptions<CacheableOptions>(site.options, cacheable, RULES);
    const hasKey = options.key !== undefined;
    refuseGenerator(site);
    if (!memory) requireWaitable(site, 'A cache in a store');
    if (site.handler.name.startsWith('set ')) {
      throw new AdviceUsageError(
        'A setter has to run each time. Cache a method, or a getter that has no setter.',
      );
    }
    if (site.scope === 'request' && !hasKey) {
      throw new AdviceUsageError(
        'The class is request-scoped, so its result may depend on who asks. Give it a "key" that includes the user.',
      );
    }
    noteSharedWork();
    const keyedBy = !hasKey ? 'arguments' : options.key === cacheable?.key ? 'app-wide key' : 'own key';
    if (cacheable?.key && keyedBy === 'own key' && !tenant && !options.shared) this.warnOfReplacedKey(site);
    if (options.name !== undefined) declarations.addCached(site, options.name, keyedBy);
    if (options.tags) declarations.addCached(site, TAG_CACHE, 'own key');
    return new CachedMethod(site, options, this.partitions.at(site, hasKey), memory !== undefined, tenant);
  }

  around(call: AroundCall<CacheableOptions, unknown, CachedMethod>): unknown {
    const { caches } = this;
    const method = call.prepared;
    const { bypass, refresh } = method.options;
    if (method.isPerTenant) refuteSharedCallers(call);
    if (method.isBarredByTransaction() || bypass?.(call)) return call.proceed();
    const address = method.addressOf(call);
    if (!address) return call.proceed();
    const isRefresh = Boolean(refresh?.(call));
    const hit = isRefresh ? undefined : caches.memory?.find(address);
    if (!method.isAsync) allowLateRun(call);
    if (hit?.kind === 'value' || hit?.kind === 'promise') {
      call.emit('cache-hit', method.eventDetails);
      return hit.kind === 'value' ? hit.value : Promise.resolve(hit.value);
    }
    return answerCall(new CallEntry(caches, call, address, isRefresh));
  }

  private warnOfReplacedKey(site: Site): void {
    const message =
      `The "key" of Cacheable on ${fullNameOf(site)} replaces the app-wide "key". If that one holds the tenant, this method ` +
      'may serve one tenant the results of another. Give CacheAdviceModule a "tenant", which holds whatever key a method has.';
    warnOnce(this, message, 'Cacheable');
  }
}

/** The `shared` methods that have made this call are about to get one tenant's data. */
function refuteSharedCallers(call: Call): void {
  if (!FLIGHTS.current) return;
  for (const { subject } of FLIGHTS.all()) subject!.sharing?.refuteBy(fullNameOf(call));
}

/** An option that is given the decorated method's result. As a method, so that it may be annotated more narrowly. */
type OfResult<Member, Holder, Answer> = {
  option(result: KeptOfMember<Member>, call: MethodCall<Member, Holder>): Answer;
}['option'];

type TypedCacheableOptions<Member, Holder> = TypedOptions<
  Omit<CacheableOptions, 'when' | 'ttlMs'>,
  Member,
  Holder
> & {
  when?: OfResult<Member, Holder, boolean>;
  ttlMs?: number | OfResult<Member, Holder, number>;
};

/** Keeps a method's results by its arguments. Concurrent misses run it once, and errors are not kept. */
export const Cacheable: <Member = Unknown, Holder = Unknown>(
  ...args: DecoratorArguments<CacheableOptions, Member, Holder, TypedCacheableOptions<Member, Holder>>
) => AdviceDecorator<Member, Holder> = builtIn('Cacheable', CallCache, 'CacheAdviceModule');
