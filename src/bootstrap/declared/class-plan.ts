import {
  classAdviceAlong,
  covers,
  hasCoveredMethod,
  type ClassAdvice,
} from '../../decorators/class-advice.js';
import {
  coverableMethodsOf,
  findMember,
  isNativeClass,
  noSuchMember,
  type Member,
} from '../../decorators/members.js';
import { wrapperOf, wrappersOn } from '../../decorators/wrapper-registry.js';
import { classSkips, methodSkips } from '../../decorators/skip-advice.decorator.js';
import { AdviceUsageError, type AdvisorError } from '../../errors/advisor.error.js';
import type { Wrapper } from '../../engine/wrapper.js';
import { writtenNameOf, resolveAdvice, type AdviceUse } from '../../engine/use.js';
import { classNameOf, classOf, isOrInherits, lineageOf, type Key } from '../../reflect/objects.js';
import type { PointcutMatcher } from './pointcut-matcher.js';

/**
 * The advice that one class gets from pointcuts and class decorators, by wrapper and outermost first. A method's advice
 * is listed only for the wrapper where calls enter, so it runs once when an override calls `super`.
 */
export type ClassPlan = ReadonlyMap<Wrapper, readonly AdviceUse[]>;

/** Gives the wrapper that is to run these uses, or nothing if the method cannot have one. */
type WrapperFinder = (member: Member, uses: readonly AdviceUse[]) => Wrapper | undefined;

/** Is told of `required` advice that a method loses to a `@SkipAdvice()` which does not name it. */
export type BareSkipListener = (prototype: object, key: Key, use: AdviceUse) => void;

const EMPTY_PLAN: ClassPlan = new Map();

export function planClass(
  prototype: object,
  pointcuts: readonly PointcutMatcher[],
  wrapperFor: WrapperFinder,
  onBareSkip?: BareSkipListener,
): ClassPlan {
  const matching = pointcuts.filter((pointcut) => pointcut.matchesClass(classOf(prototype)));
  const declared = classAdviceAlong(prototype);
  if (matching.length === 0 && declared.length === 0 && !hasCoveredMethod(prototype)) return EMPTY_PLAN;
  if (isNativeClass(prototype)) return EMPTY_PLAN;

  const type = classOf(prototype);
  const plan = new Map<Wrapper, AdviceUse[]>();
  for (const member of coverableMethodsOf(prototype)) {
    const isKept = ({ use, prototype: from }: { use: AdviceUse; prototype?: object }): boolean => {
      if (!isSkipped(prototype, member, use, from)) return true;
      if (isRequiredOnlyHere(member, use) && !isSkipped(prototype, member, use, from, true)) {
        onBareSkip?.(prototype, member.key, use);
      }
      return false;
    };
    const matched = matching.filter((pointcut) => pointcut.matchesMethod(member, type) && isKept(pointcut));
    const classWide = [
      ...declared.filter((advice) => covers(advice, member.key)),
      ...mixinAdviceOf(member, prototype),
    ];
    const uses = [...matched, ...classWide.filter(isKept)].map(({ use }) => use);
    const wrapper = uses.length > 0 ? wrapperFor(member, uses) : undefined;
    if (!wrapper) continue;
    plan.set(wrapper, uses);
    for (const pointcut of matched) pointcut.noteMatch();
  }
  return plan;
}

/** The class-wide advice of a mixin, where this method was copied from one. */
function mixinAdviceOf({ method, key }: Member, prototype: object): Pick<ClassAdvice, 'use' | 'prototype'>[] {
  const wrapper = wrapperOf(method, key);
  if (!wrapper || isOrInherits(prototype, wrapper.location.holder)) return [];
  return wrapper.classWide.filter(
    (advice) =>
      isOrInherits(wrapper.location.holder, advice.prototype) && !isOrInherits(prototype, advice.prototype),
  );
}

/** Whether the use is of `required` advice that the method does not have in a decorator of its own too. */
function isRequiredOnlyHere({ definer, key }: Member, use: AdviceUse): boolean {
  const advice = resolveAdvice(use.advice);
  const isOwn = ({ location, declared }: Wrapper): boolean =>
    location.key === key && declared.some((own) => own.advice && resolveAdvice(own.advice) === advice);
  return advice?.required === true && !wrappersOn(definer).some(isOwn);
}

/** A class's `@SkipAdvice` does not reach advice that one of its subclasses declares. */
function isSkipped(
  prototype: object,
  member: Member,
  use: AdviceUse,
  declaredOn: object | undefined,
  byName = false,
): boolean {
  const advice = resolveAdvice(use.advice);
  const isDeclaredBelow = (ancestor: object): boolean =>
    declaredOn !== ancestor && isOrInherits(declaredOn, ancestor);
  return (
    methodSkips(member, advice, byName) ||
    lineageOf(prototype).some(
      (ancestor) => classSkips(ancestor, advice, byName) && !isDeclaredBelow(ancestor),
    )
  );
}

/** What is wrong with the names that class decorators list in `methods` and `except`. */
export function misnamedMethodsOf(prototype: object): AdvisorError[] {
  return classAdviceAlong(prototype).flatMap(({ use, methods = [], except = [] }) =>
    [...methods, ...except].flatMap((key) => {
      if (!findMember(prototype, key)) return noSuchMember(prototype, key, writtenNameOf(use));
      if (except.includes(key) || coverableMethodsOf(prototype).some((member) => member.key === key)) {
        return [];
      }
      return new AdviceUsageError(
        `${writtenNameOf(use)} lists ${classNameOf(prototype)}#${String(key)} in "methods", but advice on a class leaves ` +
          'out accessors and lifecycle hooks. Put the advice on that member itself.',
      );
    }),
  );
}
