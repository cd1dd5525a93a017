import { settleCoreModule } from './bootstrap-hooks.js';
import { isWatched } from './instance-watch.js';
import { appModulesOf, type NestModule, type Provider } from './internals.js';
import { unwatchModule, watchLazyLoads, type LazyLoadListener } from './late-providers.js';
import type { NestAccess, Shortfall } from './nest-access.js';
import { checkHookOrder, proveHooksWork, proveNestIsReadable } from './self-test.js';
import { moduleOfFactory } from './shape-check.js';
import { trials } from './trial.js';
import { asUnsupported, UnsupportedNestError } from './unsupported.js';

/** Hooks into Nest's container, so that every instance has its advice before Nest injects it. */
export class FullNest implements NestAccess {
  readonly coreModule: NestModule;
  shortfall: Shortfall | undefined;
  private lazyLoadsSeen = 0;
  private unwatchLazyLoads: (() => void) | undefined;

  /**
   * Throws an `UnsupportedNestError` for all that can be found wrong at once.
   * @param factory the `this` of the library's earliest factory
   */
  constructor(factory: Provider | undefined, shutdownType: unknown) {
    try {
      this.coreModule = moduleOfFactory(factory);
      proveNestIsReadable(this.coreModule);
    } catch (error) {
      throw asUnsupported(error);
    }
    settleCoreModule(this.coreModule, shutdownType);
  }

  async watch(begin: () => void, giveUp: () => void): Promise<void> {
    const { coreModule } = this;
    let failure: Error | undefined;
    let end: (hasPassed: boolean) => void;
    const hasPassed = new Promise<boolean>((resolve) => (end = resolve));
    const onFailure = [() => this.unwatch(), giveUp];
    const fail = (error: unknown): void => {
      if (failure) return;
      failure = asUnsupported(error);
      for (const undo of onFailure) undo();
      end(false);
    };
    trials.set(coreModule.container, { hasPassed, onFailure, fail });
    begin();
    proveHooksWork(coreModule, () => this.lazyLoadsSeen).then(() => end(true), fail);
    await hasPassed;
    if (failure) throw failure;
    trials.delete(coreModule.container);
  }

  watchLazyLoads(loader: unknown, listener: LazyLoadListener): void {
    this.unwatchLazyLoads = watchLazyLoads(loader, {
      instantiate: (modules, instantiate) => {
        this.lazyLoadsSeen++;
        return listener.instantiate(modules, instantiate);
      },
      beforeAnswer: (moduleRef) => listener.beforeAnswer(moduleRef),
    });
  }

  /** Nest makes middleware and sorts the lifecycle hooks during `init`, too late for the self-test. */
  start(): Promise<void> {
    checkHookOrder(this.coreModule);
    for (const { middlewares } of appModulesOf(this.coreModule).values()) {
      for (const [token, middleware] of middlewares) {
        if (isWatched(middleware)) continue;
        const error = new UnsupportedNestError('new middleware can be seen');
        this.shortfall = { error, limits: 'Middleware may run without its advice.' };
        middleware.isOutOfReach = true;
        // Reports it after all, so that its advice can be named.
        middlewares.set(token, middleware);
      }
    }
    return Promise.resolve();
  }

  private unwatch(): void {
    for (const module of appModulesOf(this.coreModule).values()) unwatchModule(module);
    this.unwatchLazyLoads?.();
  }
}
