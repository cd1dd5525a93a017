import { Keyv } from 'keyv';
import { CacheAdviceModule } from 'nestjs-advisor/cache';
import { sleep } from './app.js';

type Imports = (options?: object) => { imports: any[] };

export const inMemory: Imports = (options) => ({ imports: [CacheAdviceModule.forRoot(options)] });
export const inKeyv: Imports = (options) => inMemory({ store: new Keyv(), ...options });

export const STORES: [string, Imports][] = [
  ['in memory', inMemory],
  ['in Keyv', inKeyv],
];

/** Lets every lookup in a store without a socket reach its method. */
export const lookedUp = () => sleep(2);
