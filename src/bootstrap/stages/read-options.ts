import { AdviceUsageError } from '../../errors/advisor.error.js';
import { outdateAllChains } from '../../engine/outdating.js';
import { prototypeOf } from '../../reflect/objects.js';
import type { ModuleLoads } from '../modules/app-modules.js';
import {
  isConstructed,
  providerIn,
  singletonOf,
  tokenName,
  whenConstructed,
  type NestModule,
  type Provider,
} from '../../nest/internals.js';
import type { ProviderGraph } from '../../nest/provider-graph.js';
import type { Owners } from '../owners/owners.js';
import type { Plans } from '../declared/plans.js';
import { offLimitsToPointcuts } from '../declared/off-limits.js';
import type { AdviceDependencies } from '../readiness/advice-dependencies.js';
import type { Settings } from '../declared/settings.js';
import { CONTRIBUTION, type Contribution } from '../core-options.js';
import type { PointcutMatcher } from '../declared/pointcut-matcher.js';

/** Takes in the options of each `forRoot`, `forRootAsync` and `forFeature`, and applies them to the known classes. */
export class OptionsIntake {
  /** The modules whose `forRootAsync` factory has not answered yet. */
  private readonly awaited = new Set<NestModule>();
  private addedPointcuts: readonly PointcutMatcher[] = [];

  constructor(
    private readonly settings: Settings,
    private readonly plans: Plans,
    private readonly owners: Owners,
    private readonly dependencies: AdviceDependencies,
    private readonly loads: ModuleLoads,
    private readonly graph: ProviderGraph,
  ) {}

  /** The unfinished `forRootAsync` factories whose options a module will see. */
  readonly awaitedBy = (viewer: NestModule): Provider[] =>
    [...this.awaited]
      .filter((module) => this.loads.isVisible(module, viewer))
      .map((module) => providerIn(module, CONTRIBUTION)!);

  get pointcutAdvice(): unknown[] {
    return this.settings.pointcutAdvice;
  }

  async whenKnownTo(viewer: NestModule): Promise<void> {
    await Promise.all(this.awaitedBy(viewer).map(whenConstructed));
  }

  /** Reads the options of modules that are new to the app. A `forRootAsync` is left for `onFactoryAnswer`. */
  read(modules: readonly NestModule[]): void {
    const given = new Map<NestModule, Contribution>();
    for (const module of modules) {
      const provider = providerIn(module, CONTRIBUTION);
      if (!provider) continue;
      if (isConstructed(provider)) given.set(module, singletonOf(provider) as Contribution);
      else this.awaited.add(module);
      this.loads.ifLoadFails(module, () => {
        this.awaited.delete(module);
        this.settings.remove(module);
      });
    }
    this.add(given);
  }

  /**
   * Throws if a `forRootAsync` factory is request-scoped, since Nest would never call it. To be called once advice has
   * passed its scope on.
   */
  refuseRequestScope(modules: readonly NestModule[]): void {
    for (const module of modules.filter((one) => this.awaited.has(one))) {
      const source = this.graph.sourceOfRequestScope(providerIn(module, CONTRIBUTION)!);
      if (!source) continue;
      throw new AdviceUsageError(
        `AdvisorModule.forRootAsync depends on ${tokenName(source.token)}, which is request-scoped, but the options ` +
          'are read once for the whole app. Inject only singletons. An option that is a function, such as ' +
          '"actor", can read the current request from an AsyncLocalStorage.',
      );
    }
  }

  onFactoryAnswer(module: NestModule, contribution: Contribution): void {
    if (this.awaited.delete(module)) this.add(new Map([[module, contribution]]));
  }

  /** Works out again which advice each class gets. To be called when pointcuts or providers have come or gone. */
  replan(): void {
    const offLimits = offLimitsToPointcuts(this.graph, this.settings, this.settings.pointcuts);
    // A running provider keeps its advice while a module that would put it off limits may yet fail to load.
    const running =
      this.loads.loadingModules.length > 0
        ? this.owners.where(({ module }) => this.loads.hasLoaded(module))
        : [];
    for (const { provider } of running.map(({ owner }) => owner)) {
      if (provider && !this.plans.offLimitsToAll.has(provider)) offLimits.delete(provider);
    }
    this.applyPointcuts(offLimits);
  }

  /** Puts the pointcuts of `Advisor#addPointcut` after those of the modules, which go on matching what they did. */
  setAddedPointcuts(pointcuts: readonly PointcutMatcher[]): void {
    this.addedPointcuts = pointcuts;
    this.applyPointcuts(this.plans.offLimitsToAll);
  }

  private applyPointcuts(toAll: ReadonlySet<Provider>): void {
    const added = this.addedPointcuts.filter(({ use }) => this.settings.isEnabled(use));
    const toRemovable = offLimitsToPointcuts(this.graph, this.settings, added);
    const pointcuts = [...this.settings.pointcuts, ...added];
    if (this.plans.setPointcuts(pointcuts, { toAll, toRemovable })) this.owners.installAllWrappers();
    this.dependencies.forget();
    outdateAllChains();
  }

  private add(contributions: ReadonlyMap<NestModule, Contribution>): void {
    for (const [module, contribution] of contributions) {
      this.loads.gatherFaults(module, () => this.settings.add(contribution, module, this.loads.hasLoaded));
    }
    this.replan();
    for (const [module, { options }] of contributions) {
      for (const prototype of (options.classes ?? []).map(prototypeOf)) {
        this.loads.gatherFaults(module, () =>
          this.loads.ifLoadFails(module, this.owners.claimClass(prototype, module)),
        );
      }
    }
  }
}
