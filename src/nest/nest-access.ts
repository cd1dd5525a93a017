import type { NestModule } from './internals.js';
import type { LazyLoadListener } from './late-providers.js';
import type { UnsupportedNestError } from './unsupported.js';

/** What an app goes without, on a version of Nest whose internals differ. */
export interface Shortfall {
  /** To be thrown unless the app has agreed to go without. */
  readonly error: UnsupportedNestError;
  /** Sentences that say where advice does not run. */
  readonly limits: string;
}

/**
 * How the bootstrap gets at one app's Nest. `FullNest` gives Nest's own modules and providers, and `DegradedNest` gives
 * copies of them. The functions of this folder work on both.
 */
export interface NestAccess {
  /** `AdvisorCoreModule`, which leads to all other modules. */
  readonly coreModule: NestModule;
  readonly shortfall: Shortfall | undefined;
  /**
   * Rejects with an `UnsupportedNestError` if Nest cannot be watched in this way.
   * @param begin starts to watch the modules and providers
   * @param giveUp called as soon as that is known not to work, while Nest goes on making providers
   */
  watch(begin: () => void, giveUp: () => void): Promise<void>;
  watchLazyLoads(loader: unknown, listener: LazyLoadListener): void;
  /** To be called when Nest has made all singletons. Those that will ever be reported have been once it resolves. */
  start(): Promise<void>;
}
