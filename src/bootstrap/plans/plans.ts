import type { Member } from '../../decorators/members.js';
import { isReleased, keepWrapper, acquireWrapper } from '../../decorators/wrapper-installer.js';
import { wrappersOn } from '../../decorators/wrapper-registry.js';
import { AdviceUsageError } from '../../errors/advisor.error.js';
import type { AppStatus } from '../../engine/ownership.js';
import type { PlanStatus, Wrapper } from '../../engine/wrapper.js';
import { nameOf, type AdviceUse } from '../../engine/use.js';
import { LogWriter } from '../../logging/log-writer.js';
import { getOrAdd, lineageOf } from '../../reflect/objects.js';
import type { NestModule, Provider } from '../../nest/internals.js';
import { planClass, type ClassPlan } from './class-plan.js';
import type { PointcutMatcher } from './pointcut.js';

/** What a plan needs to know of an owner: where its objects are declared. */
interface PlanOwner {
  readonly module: NestModule;
  readonly provider: Provider | undefined;
  /** The owners of other providers that give the same object. */
  readonly sharedWith?: Iterable<PlanOwner> | undefined;
}

/** Which advice each class of an app gets from pointcuts and from class decorators. */
export class Plans {
  private pointcuts: readonly PointcutMatcher[] = [];
  private offLimits: ReadonlySet<Provider> = new Set();
  /** Modules that the same pointcuts apply to share their plans. */
  private readonly byPointcuts = new Map<string, PlansByClass>();
  private readonly byModule = new Map<unknown, PlansByClass>();
  private readonly withoutPointcuts: PlansByClass;

  constructor(private readonly app: AppStatus) {
    this.withoutPointcuts = new PlansByClass([], app);
  }

  /** @returns whether `installWrappers` has to be called again for the known classes */
  setPointcuts(pointcuts: readonly PointcutMatcher[], offLimits: ReadonlySet<Provider>): boolean {
    const isSame =
      pointcuts.length === this.pointcuts.length &&
      pointcuts.every((one, index) => one === this.pointcuts[index]);
    this.offLimits = offLimits;
    if (isSame) return pointcuts.length > 0;
    for (const plans of this.byPointcuts.values()) plans.status.isCurrent = false;
    this.pointcuts = pointcuts;
    this.byPointcuts.clear();
    this.byModule.clear();
    return true;
  }

  isOffLimits(provider: Provider): boolean {
    return this.offLimits.has(provider);
  }

  /** Plans a class that the app knows before it is called, and installs the wrappers that the plan needs. */
  installWrappers(prototype: object, owner: PlanOwner): void {
    this.plansFor(owner).installWrappers(prototype);
  }

  of(prototype: object, owner: PlanOwner): ClassPlan {
    return this.plansFor(owner).of(prototype);
  }

  private plansFor(owner: PlanOwner): PlansByClass {
    if (this.pointcuts.length === 0) return this.withoutPointcuts;
    const owners = [owner, ...(owner.sharedWith ?? [])];
    if (owners.some(({ provider }) => provider && this.offLimits.has(provider))) {
      return this.withoutPointcuts;
    }
    const moduleClasses = owners.map(({ module, provider }) => provider && module.metatype);
    if (owners.length > 1) return this.plansIn(moduleClasses);
    return getOrAdd(this.byModule, moduleClasses[0], () => this.plansIn(moduleClasses));
  }

  private plansIn(moduleClasses: readonly unknown[]): PlansByClass {
    const matches = this.pointcuts.map((pointcut) => pointcut.matchesAnyModule(moduleClasses));
    const matching = this.pointcuts.filter((_, index) => matches[index]);
    return getOrAdd(this.byPointcuts, matches.join(), () => new PlansByClass(matching, this.app));
  }
}

/** The plans for one list of pointcuts. */
class PlansByClass {
  private readonly installed = new WeakMap<object, ClassPlan>();
  private readonly inherited = new WeakMap<object, ClassPlan>();

  readonly status: PlanStatus;

  constructor(
    private readonly pointcuts: readonly PointcutMatcher[],
    app: AppStatus,
  ) {
    this.status = { app, isCurrent: true };
  }

  installWrappers(prototype: object): void {
    if (this.installed.has(prototype)) return;
    const plan = planClass(prototype, this.pointcuts, (member, uses) =>
      installWrapper(prototype, member, uses, this.status),
    );
    // Most classes have an empty plan. Without pointcuts, working that out again is faster than storing it.
    if (plan.size > 0 || this.pointcuts.length > 0) this.installed.set(prototype, plan);
  }

  /**
   * A subclass that is first met during a call gets no wrappers of its own, and is planned on those that it inherits.
   */
  of(prototype: object): ClassPlan {
    return (
      this.installed.get(prototype) ??
      getOrAdd(this.inherited, prototype, () =>
        planClass(prototype, this.pointcuts, (member) => nearestWrapper(prototype, member)),
      )
    );
  }
}

/** A pointcut's wrapper is never taken away: the objects of a closed app may still be at work. */
function installWrapper(
  prototype: object,
  member: Member,
  uses: readonly AdviceUse[],
  status: PlanStatus,
): Wrapper | undefined {
  if (uses.some(({ source }) => source === 'class')) return keepWrapper(prototype, member);
  try {
    const wrapper = acquireWrapper(prototype, member);
    (wrapper.pointcutAdvice ??= new WeakMap()).set(prototype, { name: nameOf(uses[0]!), status });
    return wrapper;
  } catch (error) {
    if (!(error instanceof AdviceUsageError)) throw error;
    new LogWriter('Advisor').report('warn', `A pointcut passes over a method. ${error.message}`);
    return undefined;
  }
}

function nearestWrapper(prototype: object, { key }: Member): Wrapper | undefined {
  return lineageOf(prototype)
    .flatMap(wrappersOn)
    .find((wrapper) => wrapper.location.key === key && !isReleased(wrapper));
}
