// As exported.ts, in a package that never imports the root entry.
import { Cacheable } from 'nestjs-advisor/cache';

export const Briefly = () => Cacheable({ ttlMs: 1 });
