import { Module, type DynamicModule } from '@nestjs/common';
import { AdvisorCoreModule } from '../../advisor-core.module.js';
import { LibraryModule } from '../../support/library-copies.js';
import type { AsyncOptions } from '../../support/module-options.js';
import { CacheEvictor } from './cache-evictor.js';
import { CACHE_OPTIONS, type CacheAdviceOptions } from './cache-options.js';
import { Caches } from './caches.js';
import { CallCache } from './call-cache.js';

/** Provides the advice of `@Cacheable` and `@CacheEvict`, and their store, to the whole app. */
@LibraryModule
@Module({
  imports: [AdvisorCoreModule],
  providers: [CACHE_OPTIONS.unlessGiven('CacheAdviceModule'), CallCache, CacheEvictor, Caches],
  exports: [CallCache, CacheEvictor],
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
