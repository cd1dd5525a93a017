export { RedisLockStore } from './built-ins/lock/redis-lock-store.js';
