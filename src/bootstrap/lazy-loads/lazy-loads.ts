import type { CallbackHandle } from '../../decorators/callback.types.js';
import { logFailure } from '../../errors/callback-error.log.js';
import { describeThrown } from '../../errors/thrown.js';
import type { LazyLoad, ModuleLoads } from './module-loads.js';
import { keepProvidersOf, keepRecordsOf } from '../../nest/bootstrap-hooks.js';
import {
  everythingIn,
  failuresOf,
  isConstructed,
  moduleRefOf,
  providerIn,
  providersIn,
  type NestModule,
  type Provider,
} from '../../nest/internals.js';
import { watchLazyLoads } from '../../nest/late-providers.js';
import type { ProviderGraph } from '../../nest/provider-graph.js';
import type { Readiness } from '../readiness/readiness.js';
import { LoadCallbacks, LoadContext } from './load-context.js';
import type { OptionsIntake } from '../watcher/options-intake.js';
import { injectsFromLibrary } from '../watcher/scanner.js';

export interface LoadSteps {
  scan(modules: readonly NestModule[]): void;
  /** Throws what is wrong with the load. */
  check(load: LazyLoad): Promise<void>;
}

/** Sees each lazy load through: it either counts as a whole, or leaves nothing behind. */
export class LazyLoads {
  heard = 0;
  private readonly context = new LoadContext();

  constructor(
    private readonly loads: ModuleLoads,
    private readonly options: OptionsIntake,
    private readonly graph: ProviderGraph,
    private readonly readiness: Readiness,
    private readonly steps: LoadSteps,
  ) {}

  watch(loader: unknown, loaderProvider: Provider): void {
    watchLazyLoads(loader, {
      instantiate: (modules, instantiate) => {
        this.heard++;
        if (modules.length === 0) return instantiate();
        const borrowed = this.loads.borrowImportsOf(modules);
        const load = this.load(modules, () => {
          this.readiness.noteLookup(loaderProvider, modules.flatMap(everythingIn));
          return instantiate();
        });
        return this.keepBorrowed(borrowed, load);
      },
      beforeAnswer: (moduleRef) => {
        const asked = this.loads.loadingModules.filter((module) => moduleRefOf(module) === moduleRef);
        return this.keepBorrowed([...asked, ...this.loads.borrowImportsOf(asked)], Promise.resolve());
      },
    });
  }

  noteCallback(handle: CallbackHandle): void {
    this.context.current?.callbacks.add(handle);
  }

  /** The module of the caller's load that provides a token which the running app lacks. */
  moduleBringing(token: unknown): NestModule | undefined {
    const load = this.context.current?.load;
    if (!load) return undefined;
    const providing = [...this.graph.modules.values()].filter((module) => providerIn(module, token));
    if (providing.some((module) => this.loads.hasLoaded(module))) return undefined;
    return this.loads.newModulesOf(load).find((module) => providing.includes(module));
  }

  private async load(modules: readonly NestModule[], instantiate: () => Promise<void>): Promise<void> {
    const load: LazyLoad = { modules, outer: this.context.current?.load };
    const unknown = modules.filter((module) => !this.loads.isKnown(module));
    const providers = modules.flatMap(everythingIn);
    const callbacks = new LoadCallbacks();
    const releaseRecords = keepRecordsOf(providers);
    this.loads.begin(load);
    const attaching = mayAttachCallbacks(this.loads.newModulesOf(load));
    try {
      for (const module of unknown) this.loads.ifLoadFails(module, () => this.graph.forget(module));
      for (const module of attaching) this.loads.ifLoadFails(module, callbacks.undo);
      this.readiness.refresh();
      this.options.read(unknown);
      this.steps.scan(modules);
      await this.context.run({ load, callbacks }, instantiate, () => failuresOf(providers));
      // Before the start, the bootstrap's check will come to it.
      if (this.loads.hasStarted) await this.steps.check(load);
      // Made again by Nest 10, whichever provider attached them would attach them again.
      if (!callbacks.isEmpty) for (const module of this.loads.newModulesOf(load)) keepProvidersOf(module);
      this.loads.commit(load);
    } catch (error) {
      if (attaching.length === 0) callbacks.undo();
      this.loads.undo(load);
      throw error;
    } finally {
      releaseRecords();
      this.readiness.refresh();
      this.options.replan();
    }
  }

  /**
   * Since version 11, Nest leaves out of a load the modules that another has begun to make. They get a load of
   * their own, which outlasts a failure of that other one.
   */
  private async keepBorrowed(borrowed: readonly NestModule[], borrower: Promise<void>): Promise<void> {
    if (borrowed.length === 0) return borrower;
    const providers = borrowed.flatMap(providersIn);
    let isMade = providers.every((one) => isConstructed(one) || !this.readiness.isSingleton(one));
    const failures = failuresOf(providers).finally(() => (isMade = true));
    let isInUse = false;
    const kept = this.load(borrowed, async () => {
      await borrower;
      isInUse = true;
      const [failure] = await failures;
      if (failure) throw failure;
    }).catch((error: unknown) => {
      if (isInUse) logLostModules(borrowed, error);
    });
    await borrower;
    // Nest does not wait for what is still being made, which may be waiting for the borrower.
    if (isMade) await kept;
  }
}

/** Which module a callback came from cannot be seen. If some inject from the library, it is one of those. */
function mayAttachCallbacks(modules: readonly NestModule[]): readonly NestModule[] {
  const injecting = modules.filter((module) => everythingIn(module).some(injectsFromLibrary));
  return injecting.length > 0 ? injecting : modules;
}

function logLostModules(modules: readonly NestModule[], error: unknown): void {
  const names = modules.map(({ name }) => name).join(', ');
  logFailure(
    `A lazy load has handed out providers of ${names}, which then failed to load with ${describeThrown(error)}. ` +
      'Those objects have no advice. Fix that fault, and load the module again.',
    error,
  );
}
