import { AdviceUsageError } from '../errors/advisor.error.js';
import type { AdviceClass } from '../engine/advice.js';
import { getOrAdd, prototypeOf, type Class, type Key } from '../reflect/objects.js';
import { aClass } from './advice-reference.js';
import type { Member } from './members.js';
import { wrapperOf } from './wrapper-registry.js';
import { nameOfDecorated, refuseMissingParentheses } from './missing-parentheses.js';

const WHOLE_CLASS = Symbol('whole class');

/** One list for each use of the decorator. An empty list skips everything. */
const skips = new WeakMap<object, Map<Key, (readonly AdviceClass[])[]>>();

/**
 * Leaves a method, or a class and its subclasses, out of class-wide and pointcut advice: the advice named,
 * or all of it when none is. Advice on the method itself and attached callbacks still run.
 * Name `required` advice to skip it with no warning, also on an override that does not call `super`.
 */
export function SkipAdvice(...advice: AdviceClass[]): ClassDecorator & MethodDecorator {
  refuseMissingParentheses(SkipAdvice, advice, 'SkipAdvice');
  return (target: object, key?: Key, descriptor?: PropertyDescriptor): void => {
    if (!advice.every(aClass.accepts)) {
      throw new AdviceUsageError(
        `@SkipAdvice on ${nameOfDecorated(target, key)} takes advice classes, ` +
          'such as CallLogger for @Loggable. If one is undefined here, two files import each other.',
      );
    }
    // A method is marked through its function too, so that the mark follows it when a mixin is copied.
    const marked: unknown[] =
      key === undefined ? [prototypeOf(target as Class)] : [target, descriptor?.value];
    for (const holder of marked.filter((one): one is object => one !== undefined)) {
      getOrAdd(
        getOrAdd(skips, holder, () => new Map()),
        key ?? WHOLE_CLASS,
        () => [],
      ).push(advice);
    }
  };
}

/** @param byName whether only a decorator that names the advice counts */
export function methodSkips({ key, definer, method }: Member, advice: unknown, byName = false): boolean {
  const wrapper = wrapperOf(method, key);
  return [definer, method, wrapper?.definer, wrapper?.method].some(
    (holder) => holder && skipsAt(holder, key, advice, byName),
  );
}

export function classSkips(prototype: object, advice: unknown, byName = false): boolean {
  return skipsAt(prototype, WHOLE_CLASS, advice, byName);
}

function skipsAt(holder: object, key: Key, advice: unknown, byName: boolean): boolean {
  const lists = skips.get(holder)?.get(key) ?? [];
  return lists.some((list) => (list.length === 0 && !byName) || list.includes(advice as AdviceClass));
}
