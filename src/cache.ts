export { CacheAdviceModule } from './advice/cache/cache-advice.module.js';
export { CacheEvict, CacheEvictor, type CacheEvictOptions } from './advice/cache/cache-evictor.js';
export type { CacheableOptions, CacheAdviceOptions } from './advice/cache/cache-options.js';
export { Cacheable, CallCache } from './advice/cache/call-cache.js';
export { CacheInvalidator } from './advice/cache/cache-invalidator.js';
export { CacheTransaction, CacheTransactionScope } from './advice/cache/cache-transaction.js';
// Loads the root's types, by which a user's declaration files name these decorators.
export type {} from './index.js';
