import type { CallbackHandle } from '../../decorators/callback.types.js';
import { nameOf, resolveAdvice } from '../../engine/use.js';
import { AdviceUsageError } from '../../errors/advisor.error.js';
import { Faults } from '../../errors/faults.js';
import { isConstructed, tokenName } from '../../nest/internals.js';
import { isPlainObject } from '../../reflect/objects.js';
import type { Origin } from '../../reflect/origin.js';
import type { Declarations } from '../declared/declarations.js';
import type { Pointcut } from '../declared/pointcut.js';
import { PointcutMatcher } from '../declared/pointcut-matcher.js';
import type { Cleanups } from '../found/cleanups.js';
import type { FoundAdvice } from '../found/found-advice.js';
import type { AppModules } from '../modules/app-modules.js';
import { moduleThatAdded } from '../modules/module-state.js';
import type { Owners } from '../owners/owners.js';
import type { AdviceWarnings } from '../reports/advice-warnings.js';
import { warnIfUnmatched } from '../reports/bootstrap-log.js';
import { refuseRequiredPointcut } from '../reports/lost-advice.js';

/** The pointcuts that `Advisor#addPointcut` has added to one app. Removing one leaves the app as it was before. */
export class AddedPointcuts {
  private readonly matchers = new Map<PointcutMatcher, Cleanups>();

  constructor(
    private readonly modules: AppModules,
    private readonly declared: Declarations,
    private readonly found: FoundAdvice,
    private readonly owners: Owners,
    private readonly warnings: AdviceWarnings,
  ) {}

  /** Adds the pointcut to every method that it matches, or throws and adds it to none. */
  add(pointcut: Pointcut, origin: Origin): CallbackHandle {
    // A copy, so that the same object can be added twice, and a later change to it has no effect.
    const own = isPlainObject(pointcut) ? copyOf(pointcut) : pointcut;
    const loadingModule = own?.advice && this.modules.bringing(own.advice);
    const matcher = new PointcutMatcher(own, origin, loadingModule ?? this.modules.core, true);
    if (this.modules.status.isClosed) {
      throw new AdviceUsageError(
        `The pointcut for ${nameOf(matcher.use)} cannot be added: its app has closed. Use an open one.`,
      );
    }
    this.matchers.set(matcher, this.found.preparations.trackRemovable(matcher.use));
    try {
      this.replan();
      this.check(matcher);
    } catch (error) {
      this.remove(matcher);
      throw error;
    }
    this.owners.markSingletons();
    const handle = this.handleFor(new WeakRef(matcher));
    this.modules.beingMade?.addCallback(handle);
    return handle;
  }

  removeAll(): void {
    for (const matcher of this.matchers.keys()) this.remove(matcher);
  }

  /** Weak, so that a handle that outlives its pointcut does not keep the pointcut's options alive. */
  private handleFor(matcher: WeakRef<PointcutMatcher>): CallbackHandle {
    return { remove: () => this.remove(matcher.deref()) };
  }

  private remove(matcher: PointcutMatcher | undefined): void {
    const cleanups = matcher && this.matchers.get(matcher);
    if (!cleanups) return;
    this.matchers.delete(matcher);
    try {
      this.replan();
    } finally {
      matcher.releaseWrappers();
      this.owners.dropChains();
      cleanups.run();
    }
  }

  private replan(): void {
    this.declared.setAddedPointcuts([...this.matchers.keys()]);
    this.owners.replanAll();
  }

  /** If the advice does not exist yet, the check of the bootstrap or of its lazy load does most of this later. */
  private check(pointcut: PointcutMatcher): void {
    const { declared, found, modules } = this;
    const { use } = pointcut;
    if (!declared.settings.isEnabled(use)) return;
    refuseRequiredPointcut(modules.nest.shortfall, use);
    const module = moduleThatAdded(use)!;
    const usesByClass = this.owners
      .runningClasses()
      .map(({ owner, subject }) => declared.usesOn(owner, subject, module));
    const uses = usesByClass.flat().filter((applied) => applied.use === use);
    // The advice is looked up by itself too: the pointcut may match nothing until a module is loaded.
    const advice = modules.graph.candidates(module.nestModule, resolveAdvice(use.advice), module.nestModule);
    const providers = [...advice, ...found.providersFor(uses).providers];
    const scoped = providers.find((provider) => !modules.graph.isSingleton(provider));
    if (scoped) {
      throw new AdviceUsageError(
        `Advisor#addPointcut takes only singleton advice, but ${tokenName(scoped.token)} is request-scoped or ` +
          'transient. Make it a singleton, or give the pointcut to AdvisorModule.',
      );
    }
    const isRunning = modules.status.hasStarted && module.isLive;
    if (!isRunning && !providers.every(isConstructed)) return;
    const faults = new Faults();
    for (const applied of uses) faults.collect(() => found.check(applied));
    faults.throwIfAny();
    if (!isRunning) return;
    warnIfUnmatched(pointcut);
    for (const all of usesByClass) this.warnings.checkClass(all);
  }
}

function copyOf(pointcut: Pointcut): Pointcut {
  const copy = { ...pointcut };
  for (const field of ['classes', 'modules', 'except', 'methods'] as const) {
    const selector: unknown = copy[field];
    if (Array.isArray(selector)) Reflect.set(copy, field, selector.slice());
  }
  return copy;
}
