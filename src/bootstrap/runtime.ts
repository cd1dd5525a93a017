import { noteAppStarted } from '../engine/skipped-advice.js';
import { outdateAllChains } from '../engine/outdating.js';
import { classOf } from '../reflect/objects.js';
import { Attachments } from './declared/attachments.js';
import { CallbackMethods } from './callbacks/callback-methods.js';
import { Callbacks } from './callbacks/callbacks.js';
import { TokenCallbacks } from './callbacks/token-callbacks.js';
import { ModuleLoads } from './modules/app-modules.js';
import { onProviderFailure } from '../nest/bootstrap-hooks.js';
import { appModulesOf, everythingIn, type NestModule } from '../nest/internals.js';
import { watchMocks } from '../nest/late-providers.js';
import { ProviderGraph } from '../nest/provider-graph.js';
import { proveMiddlewareWatched, proveNestWorks } from '../nest/self-test.js';
import { ChainBuilder } from './declared/declarations.js';
import { Owners } from './owners/owners.js';
import { ProviderNames } from './owners/provider-names.js';
import { Plans } from './declared/plans.js';
import { AdviceFirst } from './stages/advice-first.js';
import { AdviceDependencies } from './readiness/advice-dependencies.js';
import { Readiness } from './readiness/readiness.js';
import { logBootstrap } from './reports/bootstrap-log.js';
import { AdviceCheck } from './stages/check.js';
import { AdviceWarnings } from './reports/advice-warnings.js';
import { Descriptions } from './reports/descriptions.js';
import { DroppedAdvice } from './declared/dropped-advice.js';
import { Preparations } from './found/preparations.js';
import { Resolver } from './found/found-advice.js';
import { Settings } from './declared/settings.js';
import { Adopter } from './stages/adopt.js';
import { LazyLoads } from './stages/lazy-load.js';
import { OptionsIntake } from './stages/read-options.js';
import { Scanner } from './stages/scan.js';
import { TransactionFollower } from '../transactions/follower.js';
import { AddedPointcuts } from './callbacks/added-pointcuts.js';

let appsMade = 0;

/** Wires up the parts that serve one app. Its methods are the stages of the app's life, in order. */
export class Runtime {
  readonly settings = new Settings();
  readonly callbacks: Callbacks;
  readonly descriptions: Descriptions;
  readonly providerNames: ProviderNames;
  readonly addedPointcuts: AddedPointcuts;
  readonly transactions: TransactionFollower;
  private readonly status = { rank: ++appsMade, isClosed: false };
  private readonly dropped = new DroppedAdvice(this.settings);
  private readonly modules: readonly NestModule[];
  private readonly loads: ModuleLoads;
  private readonly owners: Owners;
  private readonly callbackMethods: CallbackMethods;
  private readonly tokens: TokenCallbacks;
  private readonly options: OptionsIntake;
  private readonly scanner: Scanner;
  private readonly lazyLoads: LazyLoads;
  private readonly check: AdviceCheck;
  private readonly adviceFirst: AdviceFirst;

  /** @param coreModule Nest's record of `AdvisorCoreModule` */
  constructor(private readonly coreModule: NestModule) {
    const { settings } = this;
    const container = appModulesOf(coreModule);
    this.modules = [...container.values()];
    const loads = (this.loads = new ModuleLoads(this.modules));
    const graph = new ProviderGraph(container, loads.isVisible);
    const plans = new Plans(this.status, this.dropped.noteBareSkip);
    const preparations = new Preparations(loads);
    const resolver = new Resolver(graph, settings, preparations);
    const attachments = new Attachments();
    const names = (this.providerNames = new ProviderNames(() => [
      ...[...container.values()].flatMap(everythingIn),
      ...owners.prototypes().map(classOf),
    ]));
    const builder = new ChainBuilder(plans, attachments, resolver, names, loads.isVisible, coreModule);
    const owners: Owners = (this.owners = new Owners(
      this.status,
      builder,
      plans,
      attachments,
      loads,
      coreModule,
    ));
    const dependencies = new AdviceDependencies(builder, resolver);
    const readiness = new Readiness(graph);
    this.transactions = new TransactionFollower((token) => graph.candidates(coreModule, token, coreModule));
    const check = (this.check = new AdviceCheck(
      owners,
      builder,
      resolver,
      dependencies,
      readiness,
      graph,
      loads,
      coreModule,
      new AdviceWarnings(settings, resolver, this.transactions, this.dropped),
    ));
    const tokens = (this.tokens = new TokenCallbacks(graph));
    watchMocks(coreModule, () => {
      graph.refresh();
      tokens.reachNewProviders();
    });
    this.descriptions = new Descriptions(owners, builder, tokens);

    this.callbacks = new Callbacks(
      attachments,
      tokens,
      {
        claim: (holder) => {
          dependencies.forget();
          const release = holder && owners.claimTarget(holder);
          return () => {
            dependencies.forget();
            release?.();
          };
        },
        check: (use, wrapper, holder) => check.callback(use, wrapper, holder),
        trackRemovable: (use) => preparations.trackRemovable(use),
        knownPrototypes: owners.prototypes,
        loadingModuleWith: (advice) => this.lazyLoads.moduleBringing(advice),
      },
      (handle) => this.lazyLoads.noteCallback(handle),
    );
    this.callbackMethods = new CallbackMethods(this.callbacks, graph, loads);
    const options = (this.options = new OptionsIntake(settings, plans, owners, dependencies, loads, graph));
    const adopter = new Adopter(
      owners,
      this.callbackMethods,
      dependencies,
      readiness,
      loads,
      this.dropped,
      options.awaitedBy,
    );
    this.scanner = new Scanner(owners, adopter, options, dependencies, readiness, loads, {
      onLazyLoader: (loader, provider) => this.lazyLoads.watch(loader, provider),
      onInstance: (instance, provider, isPerRequest) => {
        this.transactions.noteInstance(instance, provider);
        tokens.noteInstance(instance, provider, isPerRequest);
      },
      providersOf: (module, token) => graph.candidates(module, token, module),
    });
    this.lazyLoads = new LazyLoads(loads, options, graph, readiness, {
      scan: (modules) => {
        this.scanner.scan(modules);
        tokens.reachNewProviders();
      },
      check: (load) => {
        this.transactions.warnIfChanged(settings.transactions);
        return check.lazyLoad(load);
      },
    });
    this.addedPointcuts = new AddedPointcuts(
      this.status,
      options,
      owners,
      check,
      preparations,
      this.lazyLoads,
      coreModule,
    );
    this.adviceFirst = new AdviceFirst(owners, dependencies, readiness, graph);
  }

  /** Before Nest has constructed any class: reads the options, and watches every provider. */
  async watch(): Promise<void> {
    noteAppStarted();
    try {
      this.options.read(this.modules);
      this.scanner.scan(this.modules);
      if (this.owners.hasClaims) onProviderFailure(this.modules, () => this.close());
      await proveNestWorks(this.coreModule, () => this.lazyLoads.seenCount);
    } catch (error) {
      this.close();
      throw error;
    }
  }

  /** While Nest makes the providers: awaits each `forRootAsync`, so that Nest does not finish before advice can run. */
  async whenConfigured(): Promise<void> {
    await this.options.whenKnownTo(this.coreModule);
    this.transactions.configure(this.settings.transactions);
    await this.adviceFirst.makeTransientAdvice();
  }

  /** Before any other `onModuleInit`. It runs again for a second app that is made from the same providers. */
  async start(): Promise<void> {
    if (this.status.isClosed) this.reopen();
    try {
      proveMiddlewareWatched(this.modules);
      this.transactions.start();
      this.tokens.start();
      await this.check.app();
    } catch (error) {
      // Nobody closes an app that failed to start, and it must not go on owning shared classes.
      this.close();
      throw error;
    }
    this.loads.hasStarted = true;
    this.dropped.start();
    this.adviceFirst.orderLifecycleHooks();
    const added = this.addedPointcuts.all.filter(({ use }) => this.settings.isEnabled(use));
    logBootstrap([...this.settings.pointcuts, ...added], this.descriptions);
  }

  /**
   * After every other shutdown hook: removes callbacks and added pointcuts, and releases classes. The app's objects
   * keep their other advice.
   */
  close(): void {
    this.status.isClosed = true;
    this.transactions.close();
    this.callbacks.close();
    this.addedPointcuts.removeAll();
    this.owners.close();
    outdateAllChains();
  }

  private reopen(): void {
    this.status.isClosed = false;
    this.owners.reopen();
    this.callbacks.reopen();
    this.callbackMethods.attachAgain();
    outdateAllChains();
  }
}
