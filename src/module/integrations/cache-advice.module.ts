import { Module, type DynamicModule } from '@nestjs/common';
import { AdvisorCoreModule } from '../advisor-core.module.js';
import { Runtime } from '../../bootstrap/runtime.js';
import { LibraryModule } from '../../reflect/library-copies.js';
import type { AsyncOptions } from '../../options/module-options.js';
import { CacheEvictor } from '../../built-ins/cache/cache-evictor.js';
import { CacheInvalidator } from '../../built-ins/cache/cache-invalidator.js';
import { CacheTransactionScope } from '../../built-ins/cache/cache-transaction.js';
import { CACHE_OPTIONS, type CacheAdviceOptions } from '../../built-ins/cache/cache-options.js';
import { Caches } from '../../built-ins/cache/caches.js';
import { CallCache } from '../../built-ins/cache/call-cache.js';
import { SharedNames } from '../../built-ins/cache/stores/shared-names.js';

/** Provides the advice of the cache's decorators, their store and `CacheInvalidator` to the whole app. */
@LibraryModule
@Module({
  imports: [AdvisorCoreModule],
  providers: [
    CACHE_OPTIONS.requireForRoot('CacheAdviceModule'),
    CallCache,
    CacheEvictor,
    CacheTransactionScope,
    CacheInvalidator,
    Caches,
    {
      provide: SharedNames,
      inject: [Runtime],
      useFactory: ({ owners }: Runtime) => new SharedNames((name) => owners.names.stableNameOf(name)),
    },
  ],
  exports: [CallCache, CacheEvictor, CacheTransactionScope, CacheInvalidator],
})
export class CacheAdviceModule {
  /** Import this once, in any module. */
  static forRoot(options: CacheAdviceOptions = {}): DynamicModule {
    return CACHE_OPTIONS.forRoot(CacheAdviceModule, options);
  }

  /** Like `forRoot`, with options from a factory. */
  static forRootAsync(options: AsyncOptions<CacheAdviceOptions>): DynamicModule {
    return CACHE_OPTIONS.forRootAsync(CacheAdviceModule, options);
  }
}
