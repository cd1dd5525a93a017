import type { AdviceUse } from '../engine/use.js';
import { getOrAdd, inheritedEntries, type Key } from '../reflect/objects.js';
import { coverableMethodsOf } from './members.js';
import type { Placement } from './placement.js';
import { keepWrapper } from './wrapper-installer.js';
import { wrappersAlong } from './wrapper-registry.js';
import { methodSkips } from './skip-advice.decorator.js';

/** One `@Advise` on a class. */
export interface ClassAdvice extends Pick<Placement, 'methods' | 'except'> {
  readonly use: AdviceUse;
  readonly prototype: object;
}

const byPrototype = new WeakMap<object, ClassAdvice[]>();
/** While no class has advice, the scan of an app's classes can skip looking for it. */
let isAnyDeclared = false;

/**
 * Records the advice, and wraps the methods that the class has now. A subclass's methods are wrapped when an app meets
 * it.
 */
export function declareClassAdvice(declared: ClassAdvice): void {
  const { use, prototype } = declared;
  isAnyDeclared = true;
  getOrAdd(byPrototype, prototype, () => []).unshift(declared);
  for (const member of coverableMethodsOf(prototype)) {
    if (covers(declared, member.key) && !methodSkips(member, use.advice)) {
      keepWrapper(prototype, member).classWide.unshift(declared);
    }
  }
}

/** The advice on a class and its ancestors, outermost first. */
export function classAdviceAlong(prototype: object): ClassAdvice[] {
  return isAnyDeclared ? inheritedEntries(byPrototype, prototype) : [];
}

/** Whether a method of the class, one copied from a mixin included, is covered by the advice of some class. */
export function hasCoveredMethod(prototype: object): boolean {
  return isAnyDeclared && wrappersAlong(prototype).some((wrapper) => wrapper.classWide.length > 0);
}

/** Whether the decorator's `methods` and `except` let the advice onto the method with this key. */
export function covers({ methods, except }: ClassAdvice, key: Key): boolean {
  return (methods?.includes(key) ?? true) && !except?.includes(key);
}
