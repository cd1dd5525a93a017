import { Module, type DynamicModule } from '@nestjs/common';
import type { AsyncOptions } from '../../support/module-options.js';
import { CacheEvictor } from './cache-evictor.js';
import { CACHE_OPTIONS, type CacheAdviceOptions } from './cache-options.js';
import { Caches } from './caches.js';
import { CallCache } from './call-cache.js';

/** Provides the advice of `@Cacheable` and `@CacheEvict`, and their store, to the whole app. */
@Module({ providers: [CallCache, CacheEvictor, Caches], exports: [CallCache, CacheEvictor] })
export class CacheAdviceModule {
  /** Import this once, beside `AdvisorModule.forRoot()`. */
  static forRoot(options: CacheAdviceOptions = {}): DynamicModule {
    return CACHE_OPTIONS.given(CacheAdviceModule, options);
  }

  /** The same, with options from a factory. */
  static forRootAsync(options: AsyncOptions<CacheAdviceOptions>): DynamicModule {
    return CACHE_OPTIONS.made(CacheAdviceModule, options);
  }
}
