import { isBuiltIn, type Member } from '../../declare/members.js';
import { isReleased, leaseSeam, pinSeam, releaseSeam } from '../../declare/seam-placing.js';
import { seamsOn } from '../../declare/seams.js';
import { AdviceUsageError } from '../../errors/advisor.error.js';
import type { Seam } from '../../invoke/seam.js';
import { LogWriter } from '../../support/logs/log-writer.js';
import { getOrAdd, lineageOf, type Class } from '../../support/objects.js';
import { EMPTY_PLAN, planClass, type ClassPlan, type SeamFinder } from './class-plan.js';
import type { Matcher } from './pointcut.js';

/** One app's plans for its classes under one set of pointcuts, and the seams that it put in for them. */
export class Plans {
  private placed = new WeakMap<object, ClassPlan>();
  private improvised = new WeakMap<object, ClassPlan>();
  private readonly leased: Seam[] = [];

  constructor(private pointcuts: readonly Matcher[] = []) {}

  /** For a class that the app knows before it is called: puts in the seams that the plan needs. */
  place(prototype: object): ClassPlan {
    return getOrAdd(this.placed, prototype, () =>
      isBuiltIn(prototype) ? EMPTY_PLAN : planClass(prototype, this.pointcuts, this.placerFor(prototype)),
    );
  }

  /** A subclass first met in the middle of a call has to make do with the seams that it inherits. */
  of(prototype: object): ClassPlan {
    return (
      this.placed.get(prototype) ??
      getOrAdd(this.improvised, prototype, () =>
        planClass(prototype, this.pointcuts, (member) => nearestSeam(prototype, member)),
      )
    );
  }

  hasPointcutOn(type: Class): boolean {
    return this.pointcuts.some((pointcut) => pointcut.matchesClass(type));
  }

  restart(pointcuts: readonly Matcher[]): void {
    this.pointcuts = pointcuts;
    this.placed = new WeakMap();
    this.improvised = new WeakMap();
  }

  close(): void {
    this.restart([]);
    for (const seam of this.leased.splice(0)) releaseSeam(seam);
  }

  private placerFor(prototype: object): SeamFinder {
    return (member, uses) => {
      // A decorator's seam belongs to the class. A pointcut's belongs to the app, and leaves with it.
      if (uses.some(({ source }) => source === 'class')) return pinSeam(prototype, member);
      try {
        const seam = leaseSeam(prototype, member);
        this.leased.push(seam);
        return seam;
      } catch (error) {
        if (!(error instanceof AdviceUsageError)) throw error;
        new LogWriter('Advisor').report('warn', `A pointcut passes over a method. ${error.message}`);
        return undefined;
      }
    };
  }
}

function nearestSeam(prototype: object, { key }: Member): Seam | undefined {
  return lineageOf(prototype)
    .flatMap(seamsOn)
    .find((seam) => seam.place.key === key && !isReleased(seam));
}
