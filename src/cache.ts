export { CacheAdviceModule } from './module/integrations/cache-advice.module.js';
export {
  CacheEvict,
  CacheEvictor,
  type CacheEvictOptions,
  type CacheEvictTagsOptions,
} from './built-ins/cache/cache-evictor.js';
export type { CacheableOptions, CacheAdviceOptions } from './built-ins/cache/cache-options.js';
export { Cacheable, CallCache } from './built-ins/cache/call-cache.js';
export { CacheInvalidator } from './built-ins/cache/cache-invalidator.js';
export { CacheTransaction, CacheTransactionScope } from './built-ins/cache/cache-transaction.js';
// Loads the root's types, by which a user's declaration files name these decorators.
export type {} from './index.js';
