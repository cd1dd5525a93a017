import { classAdviceAlong } from '../../decorators/class-advice.js';
import { Faults } from '../../errors/faults.js';
import type { Wrapper } from '../../engine/wrapper.js';
import { resolveAdvice, type Use } from '../../engine/use.js';
import type { LazyLoad, ModuleLoads } from '../modules/app-modules.js';
import {
  isConstructed,
  isRequestScoped,
  tokenName,
  whenConstructed,
  type NestModule,
  type Provider,
} from '../../nest/internals.js';
import type { ProviderGraph } from '../../nest/provider-graph.js';
import { isClassSide, isOrInherits } from '../../reflect/objects.js';
import type { AppOwner } from '../owners/app-owner.js';
import type { ChainBuilder } from '../declared/declarations.js';
import type { Owned, Owners } from '../owners/owners.js';
import { misnamedMethodsOf } from '../declared/class-plan.js';
import type { AdviceDependencies } from '../readiness/advice-dependencies.js';
import type { Readiness } from '../readiness/readiness.js';
import type { Resolver } from '../found/found-advice.js';
import type { AppliedUse, ClassDependencies } from '../owners/applied-use.js';
import type { AdviceWarnings } from '../reports/advice-warnings.js';
import { reportLostSingletons } from '../reports/lost-singletons.js';
import type { PointcutMatcher } from '../declared/pointcut-matcher.js';
import { AdviceUsageError } from '../../errors/advisor.error.js';
import { warnIfUnmatched } from '../reports/bootstrap-log.js';

/** Resolves and prepares advice ahead of its first call, and throws every fault at once. */
export class AdviceCheck {
  constructor(
    private readonly owners: Owners,
    private readonly builder: ChainBuilder,
    private readonly resolver: Resolver,
    private readonly dependencies: AdviceDependencies,
    private readonly readiness: Readiness,
    private readonly graph: ProviderGraph,
    private readonly loads: ModuleLoads,
    private readonly coreModule: NestModule,
    private readonly warnings: AdviceWarnings,
  ) {}

  /** Checks every class of the modules that have loaded. */
  async app(): Promise<void> {
    const { bootstrapFaults: faults } = this.loads;
    const hasWork = (owner: AppOwner, subject: object): boolean =>
      this.dependencies.withUses(owner, subject).uses.length > 0 || classAdviceAlong(subject).length > 0;
    const subjects = this.subjects(hasWork).filter(({ owner }) => this.loads.hasLoaded(owner.module));
    for (const { subject, owner } of subjects) {
      const pending = this.checkClass(subject, owner, this.dependencies.withUses(owner, subject), faults);
      if (pending) await pending;
    }
    reportLostSingletons(this.graph, this.requestScopedAdviceOf(subjects), faults);
    faults.throwIfAny();
    this.warn(subjects.map(({ owner, subject }) => this.dependencies.withUses(owner, subject).uses));
  }

  /** Checks the load's own classes, and the uses that its pointcuts and callbacks add to running classes. */
  async lazyLoad(load: LazyLoad): Promise<void> {
    const faults = this.loads.faultsOf(load);
    const added: readonly object[] = this.loads.newModulesOf(load);
    const viewer = added[0] as NestModule | undefined;
    const usesByClass: (readonly AppliedUse[])[] = [];
    for (const { subject, owner } of this.subjects(() => true)) {
      const isOwn = load.modules.includes(owner.module);
      if (!isOwn && !this.loads.hasLoaded(owner.module)) continue;
      const all = this.builder.usesOn(owner, subject, viewer);
      usesByClass.push(all);
      const uses = all.filter(({ use }) => isOwn || added.includes(use.addedBy!));
      if (!isOwn && uses.length === 0) continue;
      const { providers } = this.resolver.providersFor(uses);
      // Another load of the same module may still be making these providers.
      await Promise.all(providers.filter(({ host }) => load.modules.includes(host!)).map(whenConstructed));
      await this.checkClass(subject, owner, { uses, providers }, faults);
    }
    faults.throwIfAny();
    // Until then not all options are known, and the check of the whole app is yet to come.
    if (this.loads.hasStarted) this.warn(usesByClass);
  }

  /**
   * Checks a use as it is attached. If its advice does not exist yet, the check of the bootstrap or of its lazy load
   * does so later.
   */
  callback(use: Use, wrapper: Wrapper, holder: object): void {
    if (!this.resolver.isEnabled(use)) return;
    const applied = {
      use,
      wrapper,
      subject: holder,
      owner: this.owners.of(holder) ?? this.owners.create(this.coreModule),
    };
    if (
      !use.advice ||
      (this.loads.hasStarted && !use.addedBy) ||
      this.resolver.providersFor([applied]).providers.every(isConstructed)
    ) {
      this.resolver.check(applied);
    }
    if (!use.advice || !this.loads.hasStarted) return;
    this.warnings.checkClass(this.builder.usesOn(applied.owner, holder));
    if (!resolveAdvice(use.advice)?.required || !isClassSide(holder)) return;
    // Later, because a subclass for which the holder is an alias is yet to get its copy of the use.
    queueMicrotask(() => {
      const heirs = this.knownClasses().filter(({ subject }) => isOrInherits(subject, holder));
      for (const { owner, subject } of heirs) this.warnings.checkClass(this.builder.usesOn(owner, subject));
    });
  }

  /**
   * Checks a pointcut of `Advisor#addPointcut` as it is added. If its advice does not exist yet, the check of the
   * bootstrap or of its lazy load does most of that later.
   */
  addedPointcut(pointcut: PointcutMatcher): void {
    const { use } = pointcut;
    if (!this.resolver.isEnabled(use)) return;
    const viewer = use.addedBy as NestModule;
    const usesByClass = this.knownClasses()
      .filter(({ owner }) => this.loads.hasLoaded(owner.module))
      .map(({ owner, subject }) => this.builder.usesOn(owner, subject, viewer));
    const uses = usesByClass.flat().filter((applied) => applied.use === use);
    // The advice is looked up by itself too: the pointcut may match nothing until a module is loaded.
    const advice = this.graph.candidates(viewer, resolveAdvice(use.advice), viewer);
    const providers = [...advice, ...this.resolver.providersFor(uses).providers];
    const scoped = providers.find((provider) => !this.readiness.isSingleton(provider));
    if (scoped) {
      throw new AdviceUsageError(
        `Advisor#addPointcut takes only singleton advice, but ${tokenName(scoped.token)} is request-scoped or ` +
          'transient. Make it a singleton, or give the pointcut to AdvisorModule.',
      );
    }
    const isRunning = this.loads.hasStarted && this.loads.hasLoaded(viewer);
    if (!isRunning && !providers.every(isConstructed)) return;
    const faults = new Faults();
    for (const applied of uses) faults.collect(() => this.resolver.check(applied));
    faults.throwIfAny();
    if (!isRunning) return;
    warnIfUnmatched(pointcut);
    this.warn(usesByClass);
  }

  private warn(usesByClass: readonly (readonly AppliedUse[])[]): void {
    for (const uses of usesByClass) this.warnings.checkClass(uses);
    this.warnings.checkIntendedOrder(() => this.subjects(() => true).map(({ subject }) => subject));
  }

  private knownClasses(): Owned[] {
    return [...this.subjects(() => true), ...this.owners.createdClasses()];
  }

  private subjects(test: (owner: AppOwner, subject: object) => boolean): Owned[] {
    return [...this.owners.where(test), ...this.owners.expectedOfFactories()];
  }

  /** Each provider that has request-scoped advice, with the first such advice. */
  private requestScopedAdviceOf(subjects: readonly Owned[]): Map<Provider, Provider> {
    const found = new Map<Provider, Provider>();
    for (const { subject, owner } of subjects) {
      if (!owner.provider || !isRequestScoped(owner.provider)) continue;
      const [advice] = this.readiness.requestScopedAmong(this.dependencies.of(owner, subject));
      if (advice) found.set(owner.provider, advice);
    }
    return found;
  }

  private checkClass(
    subject: object,
    owner: AppOwner,
    { uses, providers }: Pick<ClassDependencies, 'uses' | 'providers'>,
    faults: Faults,
  ): Promise<void> | undefined {
    for (const fault of misnamedMethodsOf(subject)) faults.add(fault);
    const check = (): undefined =>
      void uses.forEach((applied) => faults.collect(() => this.resolver.check(applied)));
    const available = this.readiness.whenAvailable({ owner, subject }, providers);
    return available ? available.then(check) : check();
  }
}
