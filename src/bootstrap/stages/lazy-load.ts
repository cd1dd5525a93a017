import type { CallbackHandle } from '../../decorators/callback.types.js';
import { logFailure } from '../../errors/log-failure.js';
import { describeThrown } from '../../errors/thrown.js';
import type { LazyLoad, ModuleLoads } from '../modules/app-modules.js';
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
import { LoadCallbacks, LoadContext } from '../lazy-loads/load-context.js';
import type { OptionsIntake } from './read-options.js';
import { injectsFromLibrary } from './scan.js';

/** The steps of the bootstrap that each lazy load repeats. */
interface LoadSteps {
  scan(modules: readonly NestModule[]): void;
  /** Throws what is wrong with the load. */
  check(load: LazyLoad): Promise<void>;
}

/** Runs each `LazyModuleLoader.load` as a transaction: its advice is committed whole, or rolled back. */
export class LazyLoads {
  /** How many loads have been seen, by which the self-test knows that watching works. */
  seenCount = 0;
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
        this.seenCount++;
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

  /** If a lazy load has attached the callback, it is removed should that load fail. */
  noteCallback(handle: CallbackHandle): void {
    this.context.current?.callbacks.add(handle);
  }

  /**
   * If the caller is part of a lazy load: the module of that load that provides a token which the running app lacks.
   */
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
      // A load that ends before the app has started is checked with the rest of the app.
      if (this.loads.hasStarted) await this.steps.check(load);
      // Nest 10 recreates providers on each lazy load. Keep this load's, or their callbacks would be attached twice.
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
   * Since version 11, Nest leaves out of a load the imported modules that another load has begun to make. Such borrowed
   * modules get a load of their own here, so that they keep their advice even if that other load fails.
   * @param borrower the load that imports them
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
    // A borrowed provider that is still being made may be waiting for the borrower, so waiting for it could hang.
    if (isMade) await kept;
  }
}

/** The modules that a load's callbacks may have come from: those that inject from the library, or else all. */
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
