import type { AdviceUse } from '../invoke/use.js';
import { getOrAdd, inheritedEntries, type Key } from '../support/objects.js';
import { coverableMethodsOf } from './members.js';
import type { Placement } from './placement.js';
import { keepSeam } from './seam-placing.js';
import { methodSkips } from './skip-advice.decorator.js';

/** One `@Advise` on a class. */
export interface ClassAdvice extends Pick<Placement, 'methods' | 'except'> {
  readonly use: AdviceUse;
  readonly prototype: object;
}

const byPrototype = new WeakMap<object, ClassAdvice[]>();

/** Seams go in now for the methods the class has. Those of its subclasses get theirs when an app meets them. */
export function declareClassAdvice(declared: ClassAdvice): void {
  const { use, prototype } = declared;
  getOrAdd(byPrototype, prototype, () => []).unshift(declared);
  for (const member of coverableMethodsOf(prototype)) {
    if (covers(declared, member.key) && !methodSkips(member, use.advice)) {
      keepSeam(prototype, member).classWide.unshift(declared);
    }
  }
}

/** The advice on a class and its ancestors, outermost first. */
export function classAdviceAlong(prototype: object): ClassAdvice[] {
  return inheritedEntries(byPrototype, prototype);
}

export function covers({ methods, except }: ClassAdvice, key: Key): boolean {
  return (methods?.includes(key) ?? true) && !except?.includes(key);
}
