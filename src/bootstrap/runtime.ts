import { LazyModuleLoader } from '@nestjs/core';
import { keepWrapperAhead } from '../decorators/wrapper-installer.js';
import { outdateAllChains } from '../engine/outdating.js';
import { noteAppStarted } from '../engine/skipped-advice.js';
import { onProviderFailure } from '../nest/bootstrap-hooks.js';
import type { InstanceListener } from '../nest/instance-watch.js';
import {
  classProvidedBy,
  everythingIn,
  moduleRefProviderOf,
  STATIC_CONTEXT,
  whenConstructed,
  type NestModule,
  type Provider,
} from '../nest/internals.js';
import { watchMiddleware, watchMocks, watchModuleRef } from '../nest/late-providers.js';
import type { NestAccess } from '../nest/nest-access.js';
import { isObject, prototypeOf } from '../reflect/objects.js';
import { TransactionFollower } from '../transactions/follower.js';
import { AddedPointcuts } from './callbacks/added-pointcuts.js';
import { Attacher } from './callbacks/attacher.js';
import { CallbackMethods } from './callbacks/callback-methods.js';
import { Callbacks } from './callbacks/callbacks.js';
import { CONTRIBUTION, type Contribution } from './core-options.js';
import { Declarations } from './declared/declarations.js';
import { FoundAdvice } from './found/found-advice.js';
import { AppModules } from './modules/app-modules.js';
import type { Load, ModuleState } from './modules/module-state.js';
import type { ProviderOwner } from './owners/app-owner.js';
import { Owners } from './owners/owners.js';
import { Readiness } from './readiness/readiness.js';
import { AdviceWarnings } from './reports/advice-warnings.js';
import { logBootstrap, warnIfUnmatched } from './reports/bootstrap-log.js';
import { Descriptions } from './reports/descriptions.js';
import { refuseUnlessAgreed, reportLostAdvice } from './reports/lost-advice.js';
import { reportLostSingletons } from './reports/lost-singletons.js';
import { adopt, adoptCreated } from './stages/adopt.js';
import { makeTransientAdvice, orderLifecycleHooks } from './stages/advice-first.js';
import { ownClassesToCheck, check, runningClassesToCheck } from './stages/check.js';
import { followLazyLoads, keepProvidersAcrossLoads } from './stages/lazy-load.js';
import {
  listedClassesOf,
  readAwaitedOptions,
  readModuleOptions,
  refuseRequestScopedOptions,
} from './stages/read-options.js';
import { scan } from './stages/scan.js';

/**
 * One app's life. `AdvisorCoreModule` calls `watch`, `whenConfigured` and `start` from its providers and hooks, and
 * `ShutdownHooks` calls `close`. In between, Nest reports each new instance to `onInstance`, and each lazy load to
 * `runLazyLoad`. These methods run the functions in `stages/` on the app's state. Each load passes the same stages, and
 * the bootstrap is the first load:
 *
 *     read options ──► scan ──► adopt each instance that Nest makes ──► check
 */
export class Runtime {
  // The app's state. Each part refers only to those above it.
  private readonly modules: AppModules;
  readonly declared: Declarations;
  private readonly found: FoundAdvice;
  readonly owners: Owners;
  private readonly readiness: Readiness;

  // What is built on them, mostly for `Advisor`.
  readonly transactions: TransactionFollower;
  private readonly warnings: AdviceWarnings;
  readonly callbacks: Callbacks;
  private readonly callbackMethods: CallbackMethods;
  readonly addedPointcuts: AddedPointcuts;
  readonly descriptions: Descriptions;

  private readonly watchedModules = new WeakSet<NestModule>();

  constructor(private readonly nest: NestAccess) {
    const { coreModule } = nest;
    const modules = (this.modules = new AppModules(nest));
    const declared = (this.declared = new Declarations(modules));
    const found = (this.found = new FoundAdvice(modules.graph, declared));
    const owners = (this.owners = new Owners(modules, declared, found));
    this.readiness = new Readiness(modules.graph, declared);

    this.transactions = new TransactionFollower((token) =>
      modules.graph.candidates(coreModule, token, coreModule),
    );
    const warnings = (this.warnings = new AdviceWarnings(declared, found, this.transactions));
    this.callbacks = new Callbacks(
      modules,
      declared.attachments,
      new Attacher(modules, declared, found, owners, warnings),
    );
    this.callbackMethods = new CallbackMethods(modules, this.callbacks);
    this.addedPointcuts = new AddedPointcuts(modules, declared, found, owners, warnings);
    this.descriptions = new Descriptions(owners, declared, this.callbacks.tokens);
  }

  /** Before Nest has constructed any class: begins the first load. */
  async watch(): Promise<void> {
    const { firstLoad, graph } = this.modules;
    noteAppStarted(this.nest.shortfall?.limits);
    watchMocks(this.nest.coreModule, (host) => {
      graph.forgetDependencies();
      graph.noteProvidersOf([host]);
      this.callbacks.tokens.reachNewProviders();
    });
    const begin = (): void => {
      this.beginLoad(firstLoad);
      if (this.owners.hasClaims) onProviderFailure(nestModulesOf(firstLoad), () => this.close());
    };
    try {
      await this.nest.watch(begin, () => this.giveUp());
      if (this.declared.awaitedOptions.size === 0) {
        refuseUnlessAgreed(this.nest.shortfall, this.declared.settings);
      }
    } catch (error) {
      this.close();
      throw error;
    }
  }

  /** While Nest makes the providers: awaits each `forRootAsync`, so that Nest does not finish before advice can run. */
  async whenConfigured(): Promise<void> {
    await Promise.all(this.declared.optionsAwaitedBy(this.modules.core).map(whenConstructed));
    refuseUnlessAgreed(this.nest.shortfall, this.declared.settings);
    this.transactions.configure(this.declared.settings.transactions);
    // Not in `start`, which a test that only compiles its module never reaches.
    this.declared.dropped.start();
    await makeTransientAdvice(this.readiness, this.owners.classes);
  }

  /** Before any other `onModuleInit`: ends the first load. It runs again for a second app from the same providers. */
  async start(): Promise<void> {
    const { status } = this.modules;
    if (status.isClosed) this.reopen();
    try {
      await this.nest.start();
      refuseUnlessAgreed(this.nest.shortfall, this.declared.settings);
      this.transactions.start();
      this.callbacks.tokens.start();
      // With the modules of the lazy loads that have ended meanwhile.
      await this.checkLoad(this.modules.live);
    } catch (error) {
      // Nobody closes an app that failed to start, and it must not go on owning shared classes.
      this.close();
      throw error;
    }
    status.hasStarted = true;
    orderLifecycleHooks(this.readiness, this.owners.classes);
    logBootstrap(this.declared.pointcuts, this.descriptions);
  }

  /**
   * After every other shutdown hook: removes callbacks and added pointcuts, and releases classes. The app's objects
   * keep their other advice.
   */
  close(): void {
    this.modules.status.isClosed = true;
    this.transactions.close();
    this.callbacks.close();
    this.addedPointcuts.removeAll();
    this.owners.close();
    outdateAllChains();
  }

  /** When Nest has failed the self-test: leaves all objects to a second `Runtime`, which does without the hooks. */
  private giveUp(): void {
    this.modules.status.hasFailedSelfTest = true;
    this.close();
    for (const module of this.modules.all) module.dispose();
  }

  private reopen(): void {
    this.modules.status.isClosed = false;
    this.owners.reopen();
    this.callbacks.reopen();
    this.callbackMethods.attachAgain();
    outdateAllChains();
  }

  /** For each `LazyModuleLoader.load`. Its pointcuts, callbacks and classes reach the running app together, or not at all. */
  private readonly runLazyLoad = async (load: Load, make: () => Promise<void>): Promise<void> => {
    try {
      this.noteProvidersOf(load);
      this.beginLoad(load);
      this.callbacks.tokens.reachNewProviders();
      await make();
      // A load that ends before the app has started is checked with the first load.
      if (this.modules.status.hasStarted) {
        this.transactions.warnIfChanged(this.declared.settings.transactions);
        // Nest 10 also lists the library's own module, if the load imports `AdvisorModule`.
        await this.checkLoad(load.modules.filter((module) => module !== this.modules.core));
      }
      this.modules.commit(load);
    } catch (error) {
      this.modules.abandon(load);
      throw error;
    } finally {
      this.endLazyLoad(load);
    }
  };

  /** The stages before Nest makes the load's providers. */
  private beginLoad({ modules }: Load): void {
    readModuleOptions(this.declared, this.owners, modules);
    for (const { nestModule } of modules) {
      if (!this.watchedModules.has(nestModule)) this.watchModule(nestModule);
    }
    this.scan(modules.map((module) => [module, everythingIn(module.nestModule)]));
    refuseRequestScopedOptions(this.declared, this.modules.graph, modules);
  }

  private scan(providersByModule: [ModuleState, Provider[]][]): void {
    scan(this.owners, this.readiness, this.callbackMethods, providersByModule, this.onInstance);
  }

  /** Nest has made an instance, and is about to inject it. */
  private readonly onInstance: InstanceListener<ProviderOwner> = (owner, injected, contextId, original) => {
    const { module, provider } = owner;
    // Nest goes on making the other providers of a load that has failed.
    if (module.isDisposed) return undefined;
    const made = isObject(original) ? original : injected;
    if (provider.token === CONTRIBUTION) {
      readAwaitedOptions(this.declared, this.owners, module, injected as Contribution);
    }
    if (provider.token === LazyModuleLoader) this.watchLazyLoader(made, provider);
    this.transactions.noteInstance(made, provider);
    this.callbacks.tokens.noteInstance(made, provider, contextId !== STATIC_CONTEXT);
    if (!isObject(made) || !isObject(injected)) return undefined;
    return adopt(this.owners, this.readiness, this.callbackMethods, { owner, made, injected, contextId });
  };

  /** The stage after Nest has made the load's providers. Throws all that is wrong at once. */
  private async checkLoad(modules: readonly ModuleState[]): Promise<void> {
    const { declared, owners } = this;
    const newModules = modules.filter(({ isLoading }) => isLoading);
    const classes = [
      ...ownClassesToCheck(owners.classesIn(modules)),
      ...runningClassesToCheck(declared, () => owners.classesIn(this.modules.live), newModules),
    ];
    const faults = await check(this.found, this.readiness, modules, classes);
    // Nest calls no lifecycle hook of a lazy module, and uses none of its global guards.
    if (modules.includes(this.modules.core)) reportLostSingletons(this.modules.graph, classes, faults);
    faults.throwIfAny();
    reportLostAdvice(this.nest.shortfall, declared, this.found, this.modules.graph, classes);
    for (const { uses } of classes) this.warnings.checkClass(uses);
    for (const { pointcuts } of newModules) {
      pointcuts.filter(({ use }) => declared.settings.isEnabled(use)).forEach(warnIfUnmatched);
    }
    this.warnings.checkTransactions();
    this.warnings.checkIntendedOrder(() => owners.classesIn(this.modules.all).map(({ subject }) => subject));
  }

  /** Lets the running app see what a lazy load has brought, or forget what a failed one had. */
  private endLazyLoad(load: Load): void {
    const mayChangeLookups = this.noteProvidersOf(load);
    const live = load.modules.filter(({ isLive }) => isLive);
    for (const prototype of live.flatMap(listedClassesOf)) this.owners.putClaimInForce(prototype);
    if (this.declared.update(load.modules)) this.owners.replanAll();
    else if (mayChangeLookups || live.some(({ hasCallbacks }) => hasCallbacks)) outdateAllChains();
  }

  /** @returns whether a token that was looked for before may now have another provider */
  private noteProvidersOf(load: Load): boolean {
    this.readiness.waits.refresh();
    return this.modules.graph.noteProvidersOf(nestModulesOf(load));
  }

  /** Watches for what Nest makes in a module apart from its providers. */
  private watchModule(nestModule: NestModule): void {
    const { modules, owners, readiness } = this;
    this.watchedModules.add(nestModule);
    keepProvidersAcrossLoads(modules, nestModule);
    watchMiddleware(nestModule, (middleware) => {
      this.scan([[modules.of(nestModule)!, [middleware]]]);
      const type = classProvidedBy(middleware);
      if (type) keepWrapperAhead(prototypeOf(type), 'use');
    });
    watchModuleRef(nestModule, {
      create: (type, contextId, create) =>
        adoptCreated(
          owners,
          readiness,
          owners.create(modules.of(nestModule)!, undefined, contextId),
          type,
          create,
        ),
      beforeResolve: (token) =>
        readiness.waits.noteLookup(
          moduleRefProviderOf(nestModule),
          modules.graph.candidates(nestModule, token, nestModule),
        ),
    });
  }

  private watchLazyLoader(loader: unknown, loaderProvider: Provider): void {
    followLazyLoads(this.modules, loader, this.runLazyLoad, (providers) => {
      this.readiness.waits.noteLookup(loaderProvider, providers);
    });
  }
}

function nestModulesOf({ modules }: Load): NestModule[] {
  return modules.map(({ nestModule }) => nestModule);
}
