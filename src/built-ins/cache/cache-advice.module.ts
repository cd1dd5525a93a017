import { Module, type DynamicModule } from '@nestjs/common';
import { AdvisorCoreModule } from '../../module/advisor-core.module.js';
import { LibraryModule } from '../../reflect/library-copies.js';
import type { AsyncOptions } from '../../options/module-options.js';
import { CacheEvictor } from './cache-evictor.js';
import { CacheInvalidator } from './cache-invalidator.js';
import { CacheTransactionScope } from './cache-transaction.js';
import { CACHE_OPTIONS, type CacheAdviceOptions } from './cache-options.js';
import { Caches } from './caches.js';
import { CallCache } from './call-cache.js';

/** Provides the advice of the cache's decorators, their store and `CacheInvalidator` to the whole app. */
@LibraryModule
@Module({
  imports: [AdvisorCoreModule],
  providers: [
    CACHE_OPTIONS.unlessGiven('CacheAdviceModule'),
    CallCache,
    CacheEvictor,
    CacheTransactionScope,
    CacheInvalidator,
    Caches,
  ],
  exports: [CallCache, CacheEvictor, CacheTransactionScope, CacheInvalidator],
})
export class CacheAdviceModule {
  /** Import this once, in any module. */
  static forRoot(options: CacheAdviceOptions = {}): DynamicModule {
    return CACHE_OPTIONS.given(CacheAdviceModule, options);
  }

  /** The same, with options from a factory. */
  static forRootAsync(options: AsyncOptions<CacheAdviceOptions>): DynamicModule {
    return CACHE_OPTIONS.made(CacheAdviceModule, options);
  }
}
