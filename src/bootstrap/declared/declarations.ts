import { isReleased } from '../../decorators/wrapper-installer.js';
import { wrappersAlong } from '../../decorators/wrapper-registry.js';
import type { Use } from '../../engine/use.js';
import type { Wrapper } from '../../engine/wrapper.js';
import type { Provider } from '../../nest/internals.js';
import { isPrototype, NONE, parentOf } from '../../reflect/objects.js';
import type { Contribution } from '../core-options.js';
import type { AppModules } from '../modules/app-modules.js';
import { moduleThatAdded, type ModuleState } from '../modules/module-state.js';
import type { AppliedUse, AppOwner } from '../owners/app-owner.js';
import { Attachments } from './attachments.js';
import { DroppedAdvice } from './dropped-advice.js';
import { OffLimits } from './off-limits.js';
import { Plans } from './plans.js';
import { PointcutMatcher } from './pointcut-matcher.js';
import { Settings } from './settings.js';

/** The options that change no advice on the classes that run already. */
const LOCAL_OPTIONS = ['classes', 'intendedOrder'];

/**
 * What is declared in one app: its options, its pointcuts and its callbacks. With the decorators on a class, they say
 * which uses are on each method.
 */
export class Declarations {
  readonly settings = new Settings();
  /** What `Advisor`, `@Before` and their like have put on methods. */
  readonly attachments = new Attachments(this.settings);
  readonly dropped = new DroppedAdvice(this.settings);
  /** What each class gets from pointcuts and class decorators. */
  readonly plans: Plans;
  /** The `forRootAsync` factories that have not answered yet. */
  readonly awaitedOptions = new Map<ModuleState, Provider>();
  /** Changes whenever the uses on some class, or the providers that they need, may have changed. */
  revision = 0;
  /** The modules that have options, in the order in which those became known. */
  private configured: ModuleState[] = [];
  private addedPointcuts: readonly PointcutMatcher[] = [];
  private readonly offLimits: { readonly toAll: OffLimits; readonly toRemovable: OffLimits };

  constructor(private readonly modules: AppModules) {
    const offLimits = (): OffLimits => new OffLimits(modules, this.settings);
    this.offLimits = { toAll: offLimits(), toRemovable: offLimits() };
    this.plans = new Plans(modules.status, this.offLimits, this.dropped);
  }

  /** The enabled pointcuts: those of the modules, and then those of `Advisor#addPointcut`. */
  get pointcuts(): PointcutMatcher[] {
    const all = [...this.configured.flatMap(({ pointcuts }) => pointcuts), ...this.addedPointcuts];
    return all.filter(({ use }) => this.settings.isEnabled(use));
  }

  /** The unfinished `forRootAsync` factories whose options a module will see. */
  optionsAwaitedBy(viewer: ModuleState): Provider[] {
    return [...this.awaitedOptions].flatMap(([module, factory]) =>
      module.isVisibleTo(viewer) ? factory : [],
    );
  }

  /** Takes in a module's options. They reach the classes with the next `update`. */
  addOptions(module: ModuleState, contribution: Contribution): void {
    module.contribution = contribution;
    this.setConfigured([...this.configured, module]);
    // Only a live module counts: one that is still loading may fail, and take its copy of a pointcut with it.
    const present = this.configured.flatMap(({ isLive, pointcuts }) => (isLive ? [pointcuts] : []));
    for (const pointcut of contribution.options.pointcuts ?? []) {
      if (present.some((matchers) => matchers.some(({ use }) => use.pointcut === pointcut))) continue;
      module.pointcuts.push(new PointcutMatcher(pointcut, contribution.origin, module));
    }
  }

  /**
   * To be called when modules have begun to load, got their options, gone live or been disposed of. Only these modules
   * are looked at, unless one has options for the whole app or is gone.
   * @returns whether classes that the app knew before have to be planned again
   */
  update(changed: readonly ModuleState[]): boolean {
    this.revision++;
    const disposed = changed.filter(({ isDisposed }) => isDisposed);
    for (const module of disposed) this.awaitedOptions.delete(module);
    if (disposed.length > 0) this.setConfigured(this.configured.filter(({ isDisposed }) => !isDisposed));
    const isAppWide = disposed.length > 0 || changed.some(hasAppWideOptions);
    if (isAppWide) for (const offLimits of Object.values(this.offLimits)) offLimits.clear();

    const { pointcuts } = this;
    const [permanent, removable] = [false, true].map((kind) =>
      pointcuts.filter((one) => one.isRemovable === kind),
    );
    const modules = isAppWide ? this.modules.all : changed;
    const changes = [
      this.offLimits.toAll.addAdviceIn(modules, permanent!),
      this.offLimits.toRemovable.addAdviceIn(modules, removable!),
      this.plans.setPointcuts(pointcuts),
    ];
    return isAppWide || changes.includes(true);
  }

  /** Sets the pointcuts of `Advisor#addPointcut`. Those of the modules go on matching what they did. */
  setAddedPointcuts(pointcuts: readonly PointcutMatcher[]): void {
    this.revision++;
    this.addedPointcuts = pointcuts;
    this.offLimits.toRemovable.clear();
    this.offLimits.toRemovable.addAdviceIn(
      this.modules.all,
      this.pointcuts.filter((one) => one.isRemovable),
    );
    this.plans.setPointcuts(this.pointcuts);
  }

  /**
   * The uses on all the methods of a prototype, or on all the static methods of a class.
   * @param viewer the module whose view decides which loading modules' uses count. By default the owner's.
   */
  usesOn(owner: AppOwner, subject: object, viewer?: ModuleState): readonly AppliedUse[] {
    const wrappers = wrappersAlong(subject);
    return wrappers.length === 0 ? NONE : this.usesAt(owner, wrappers, subject, viewer);
  }

  /**
   * The uses on these wrappers for one subject, chain by chain and outermost first.
   * @param wrappers the subject's own first, and then those that it inherits
   */
  usesAt(owner: AppOwner, wrappers: readonly Wrapper[], subject: object, viewer?: ModuleState): AppliedUse[] {
    const listed = new Set<Wrapper>();
    const uses: AppliedUse[] = [];
    for (const wrapper of wrappers) {
      if (listed.has(wrapper) || isReleased(wrapper)) continue;
      const path = wrapper.pathFor(subject).wrappers;
      for (const one of path) listed.add(one);
      uses.push(...this.usesOfChain(owner, path, subject, viewer));
    }
    return uses;
  }

  /**
   * The enabled uses that one call passes, outermost first: those of pointcuts, class decorators, method decorators and
   * callbacks, unless an `order` says otherwise.
   * @param wrappers those of one `CallPath`
   */
  usesOfChain(
    owner: AppOwner,
    wrappers: readonly Wrapper[],
    subject: object,
    viewer = owner.module,
  ): AppliedUse[] {
    const plan = typeof subject === 'function' ? undefined : this.plans.of(prototypeFor(subject), owner);
    const written: Use[] = [];
    for (const one of wrappers) written.push(...(plan?.get(one) ?? NONE));
    for (const one of wrappers) written.push(...one.declared);

    const wrapper = wrappers.at(-1)!;
    const isVisible = (use: Use): boolean => moduleThatAdded(use)?.isVisibleTo(viewer) ?? true;
    const uses: AppliedUse[] = [];
    for (const use of written) {
      if (this.settings.isEnabled(use) && isVisible(use)) uses.push({ use, wrapper, subject, owner });
    }
    for (const applied of this.attachments.usesAt(owner, wrappers, subject)) {
      const isFromAnotherApp = applied.owner !== owner;
      if (isFromAnotherApp || isVisible(applied.use)) uses.push(applied);
    }
    return uses.length < 2
      ? uses
      : uses.filter(isFirstOfItsPointcut).sort((a, b) => a.use.order - b.use.order);
  }

  private setConfigured(modules: ModuleState[]): void {
    this.configured = modules;
    this.settings.merge(modules.map(({ contribution }) => contribution!));
  }
}

function hasAppWideOptions({ contribution }: ModuleState): boolean {
  return Object.keys(contribution?.options ?? {}).some((name) => !LOCAL_OPTIONS.includes(name));
}

/** Two modules that load side by side may bring the same pointcut, which must still run once. */
function isFirstOfItsPointcut({ use }: AppliedUse, index: number, all: readonly AppliedUse[]): boolean {
  if (!use.advice || !use.pointcut) return true;
  return all.findIndex((other) => other.use.advice && other.use.pointcut === use.pointcut) === index;
}

function prototypeFor(subject: object): object {
  return isPrototype(subject) ? subject : (parentOf(subject) ?? subject);
}
