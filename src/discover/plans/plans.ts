import type { Member } from '../../declare/members.js';
import { isReleased, keepSeam, useSeam } from '../../declare/seam-placing.js';
import { seamsOn } from '../../declare/seams.js';
import { AdviceUsageError } from '../../errors/advisor.error.js';
import type { Seam } from '../../invoke/seam.js';
import { nameOf, type AdviceUse } from '../../invoke/use.js';
import { LogWriter } from '../../support/logs/log-writer.js';
import { getOrAdd, lineageOf } from '../../support/objects.js';
import type { Provider } from '../nest/internals.js';
import { planClass, type ClassPlan } from './class-plan.js';
import type { Matcher } from './pointcut.js';

/** Which advice each class of an app gets from pointcuts and from class decorators. */
export class Plans {
  private withPointcuts = new PlansByClass([]);
  private readonly withoutPointcuts = new PlansByClass([]);
  private offLimits: ReadonlySet<Provider> = new Set();

  /** Says whether the known classes have to be placed again. */
  setPointcuts(pointcuts: readonly Matcher[], offLimits: ReadonlySet<Provider>): boolean {
    const present = this.withPointcuts.pointcuts;
    const isSame =
      pointcuts.length === present.length && pointcuts.every((one, index) => one === present[index]);
    if (!isSame) this.withPointcuts = new PlansByClass(pointcuts);
    this.offLimits = offLimits;
    return !isSame || pointcuts.length > 0;
  }

  isOffLimits(provider: Provider): boolean {
    return this.offLimits.has(provider);
  }

  /** For a class that the app knows before it is called: puts in the seams that its plan needs. */
  place(prototype: object, provider?: Provider): void {
    this.plansFor(provider).place(prototype);
  }

  of(prototype: object, provider: Provider | undefined): ClassPlan {
    return this.plansFor(provider).of(prototype);
  }

  private plansFor(provider: Provider | undefined): PlansByClass {
    return provider && this.offLimits.has(provider) ? this.withoutPointcuts : this.withPointcuts;
  }
}

class PlansByClass {
  private readonly placed = new WeakMap<object, ClassPlan>();
  private readonly unplaced = new WeakMap<object, ClassPlan>();

  constructor(readonly pointcuts: readonly Matcher[]) {}

  place(prototype: object): void {
    if (this.placed.has(prototype)) return;
    const plan = planClass(prototype, this.pointcuts, (member, uses) => placeSeam(prototype, member, uses));
    // Most classes have no plan, and that is found again faster than a table of them all is filled.
    if (plan.size > 0 || this.pointcuts.length > 0) this.placed.set(prototype, plan);
  }

  /** A subclass first met in the middle of a call has to make do with the seams that it inherits. */
  of(prototype: object): ClassPlan {
    return (
      this.placed.get(prototype) ??
      getOrAdd(this.unplaced, prototype, () =>
        planClass(prototype, this.pointcuts, (member) => nearestSeam(prototype, member)),
      )
    );
  }
}

/** A pointcut's seam is never taken away: the objects of a closed app may still be at work. */
function placeSeam(prototype: object, member: Member, uses: readonly AdviceUse[]): Seam | undefined {
  if (uses.some(({ source }) => source === 'class')) return keepSeam(prototype, member);
  try {
    const seam = useSeam(prototype, member);
    (seam.pointcutAdvice ??= new WeakMap()).set(prototype, nameOf(uses[0]!));
    return seam;
  } catch (error) {
    if (!(error instanceof AdviceUsageError)) throw error;
    new LogWriter('Advisor').report('warn', `A pointcut passes over a method. ${error.message}`);
    return undefined;
  }
}

function nearestSeam(prototype: object, { key }: Member): Seam | undefined {
  return lineageOf(prototype)
    .flatMap(seamsOn)
    .find((seam) => seam.place.key === key && !isReleased(seam));
}
