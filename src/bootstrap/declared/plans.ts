import { findMember, type Member } from '../../decorators/members.js';
import {
  isReleased,
  keepWrapper,
  acquireWrapper,
  wrappersRevision,
} from '../../decorators/wrapper-installer.js';
import { wrappersOn } from '../../decorators/wrapper-registry.js';
import { AdviceUsageError } from '../../errors/advisor.error.js';
import type { AppStatus } from '../../engine/ownership.js';
import type { PlanStatus } from '../../engine/skipped-advice.js';
import type { Wrapper } from '../../engine/wrapper.js';
import { nameOf, type AdviceUse } from '../../engine/use.js';
import { getOrAdd, lineageOf } from '../../reflect/objects.js';
import type { AppOwner } from '../owners/app-owner.js';
import type { DroppedAdvice } from './dropped-advice.js';
import type { OffLimits } from './off-limits.js';
import { planClass, type BareSkipListener, type ClassPlan } from './class-plan.js';
import type { PointcutMatcher } from './pointcut-matcher.js';
import { warnOnce } from '../../logging/say-once.js';

/** Which advice each class of an app gets from pointcuts and from class decorators. */
export class Plans {
  private pointcuts: readonly PointcutMatcher[] = [];
  /** Modules that the same pointcuts apply to share their plans. */
  private readonly byPointcuts = new Map<string, PlansByClass>();
  private readonly byModule = new Map<unknown, PlansByClass>();
  private readonly withoutPointcuts: PlansByClass;

  /**
   * @param offLimits the providers that pointcuts may not match. Those that a removable pointcut's advice depends on
   * are off limits only to removable pointcuts, so that adding one takes no advice away.
   */
  constructor(
    private readonly app: AppStatus,
    private readonly offLimits: { readonly toAll: OffLimits; readonly toRemovable: OffLimits },
    private readonly dropped: DroppedAdvice,
  ) {
    this.withoutPointcuts = new PlansByClass([], app, dropped.noteBareSkip);
  }

  /** @returns whether they differ from those so far, so that each class has to be planned again */
  setPointcuts(pointcuts: readonly PointcutMatcher[]): boolean {
    const isSame =
      pointcuts.length === this.pointcuts.length &&
      pointcuts.every((one, index) => one === this.pointcuts[index]);
    if (isSame) return false;
    for (const plans of this.byPointcuts.values()) plans.status.isCurrent = false;
    this.pointcuts = pointcuts;
    this.byPointcuts.clear();
    this.byModule.clear();
    return true;
  }

  /** Plans a class that the app knows before it is called, and installs the wrappers that the plan needs. */
  installWrappers(prototype: object, owner: AppOwner): void {
    this.plansFor(owner).installWrappers(prototype);
    if (this.pointcuts.length > 0) this.dropped.noteIfHasCallbacks(prototype, owner, this.pointcuts);
  }

  of(prototype: object, owner: AppOwner): ClassPlan {
    return this.plansFor(owner).of(prototype);
  }

  private plansFor(owner: AppOwner): PlansByClass {
    if (this.pointcuts.length === 0) return this.withoutPointcuts;
    const owners = [owner, ...(owner.sharedWith?.filter(({ module }) => !module.isDisposed) ?? [])];
    const isAmong = (offLimits: OffLimits): boolean =>
      owners.some(({ provider }) => provider && offLimits.has(provider));
    if (isAmong(this.offLimits.toAll)) return this.withoutPointcuts;
    const moduleClasses = owners.map(({ module, provider }) => provider && module.nestModule.metatype);
    if (isAmong(this.offLimits.toRemovable)) return this.plansIn(moduleClasses, false);
    if (owners.length > 1) return this.plansIn(moduleClasses);
    return getOrAdd(this.byModule, moduleClasses[0], () => this.plansIn(moduleClasses));
  }

  private plansIn(moduleClasses: readonly unknown[], withRemovable = true): PlansByClass {
    const matches = this.pointcuts.map(
      (pointcut) => (withRemovable || !pointcut.isRemovable) && pointcut.matchesAnyModule(moduleClasses),
    );
    const matching = this.pointcuts.filter((_, index) => matches[index]);
    return getOrAdd(
      this.byPointcuts,
      matches.join(),
      () => new PlansByClass(matching, this.app, this.dropped.noteBareSkip),
    );
  }
}

/** The plans for one list of pointcuts. */
class PlansByClass {
  private readonly installed = new WeakMap<object, ClassPlan>();
  private readonly inherited = new WeakMap<object, { plan: ClassPlan; revision: number }>();

  readonly status: PlanStatus;

  constructor(
    private readonly pointcuts: readonly PointcutMatcher[],
    app: AppStatus,
    private readonly onBareSkip: BareSkipListener,
  ) {
    this.status = { app, isCurrent: true };
  }

  installWrappers(prototype: object): void {
    if (this.installed.has(prototype)) return;
    const plan = planClass(
      prototype,
      this.pointcuts,
      (member, uses) => this.installWrapper(prototype, member, uses),
      this.onBareSkip,
    );
    // Most classes have an empty plan. Without pointcuts, working that out again is faster than storing it.
    if (plan.size > 0 || this.pointcuts.length > 0) this.installed.set(prototype, plan);
  }

  /**
   * A subclass that is first met during a call gets no wrappers of its own, and is planned on those that it inherits.
   */
  of(prototype: object): ClassPlan {
    const installed = this.installed.get(prototype);
    if (installed) return installed;
    const [last, revision] = [this.inherited.get(prototype), wrappersRevision()];
    if (last?.revision === revision) return last.plan;
    const plan = planClass(prototype, this.pointcuts, (member) => nearestWrapper(prototype, member));
    this.inherited.set(prototype, { plan, revision });
    return plan;
  }

  /** Only the wrappers of a removable pointcut are ever taken away: the objects of a closed app may still be at work. */
  private installWrapper(prototype: object, member: Member, uses: readonly AdviceUse[]): Wrapper | undefined {
    if (uses.some(({ source }) => source === 'class')) return keepWrapper(prototype, member);
    const pointcuts = this.pointcuts.filter(({ use }) => uses.includes(use));
    const permanent = pointcuts.find(({ isRemovable }) => !isRemovable);
    try {
      if (!permanent) {
        // The member is looked up anew, since the pointcut before may have just wrapped it.
        return pointcuts.map((one) => one.acquireWrapper(prototype, findMember(prototype, member.key)!))[0];
      }
      const wrapper = acquireWrapper(prototype, member);
      (wrapper.pointcutAdvice ??= new WeakMap()).set(prototype, {
        name: nameOf(permanent.use),
        status: this.status,
      });
      return wrapper;
    } catch (error) {
      if (!(error instanceof AdviceUsageError)) throw error;
      warnOnce(this.status.app, `A pointcut passes over a method. ${error.message}`);
      return undefined;
    }
  }
}

function nearestWrapper(prototype: object, { key }: Member): Wrapper | undefined {
  return lineageOf(prototype)
    .flatMap(wrappersOn)
    .find((wrapper) => wrapper.location.key === key && !isReleased(wrapper));
}
