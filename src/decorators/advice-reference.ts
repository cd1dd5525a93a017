import { AdviceUsageError } from '../errors/advisor.error.js';
import type { AdviceReference } from '../engine/use.js';
import { isObject, prototypeOf, type Class } from '../reflect/objects.js';
import { rule } from '../options/option-rules.js';

/** Marks what `createAdvisor` makes, which has to be called before it is a decorator. */
export const MAKES_DECORATORS = Symbol('makes decorators');

const adviceClasses = new WeakSet<object>();

/** The rule for a class. It asks for a prototype, since a decorator made by `createAdvisor` is a function too. */
export const aClass = rule(
  'a class',
  (value) => typeof value === 'function' && isObject(prototypeOf(value as Class)),
);

export function isForwardRef(value: unknown): value is { forwardRef: () => unknown } {
  return (
    typeof value === 'object' && value !== null && typeof Reflect.get(value, 'forwardRef') === 'function'
  );
}

/** Like `requireAdvice`, and remembers the class as advice for good, so that no pointcut matches it. */
export function acceptAdvice(advice: unknown, label: string): AdviceReference {
  const reference = requireAdvice(advice, label);
  if (typeof reference === 'function') adviceClasses.add(reference);
  return reference;
}

/** Throws unless the value is a class or a `forwardRef`. */
export function requireAdvice(advice: unknown, label: string): AdviceReference {
  if (isForwardRef(advice) || aClass.accepts(advice)) return advice as AdviceReference;
  throw new AdviceUsageError(
    `${label} needs an advice class, such as CallLogger for @Loggable, but was given ` +
      (advice === undefined
        ? 'undefined. If two files import each other, write forwardRef(() => TheAdvice).'
        : `${advice === null ? 'null' : `a value of type ${typeof advice} that is no class`}.`),
  );
}

export function isAdviceClass(token: unknown): boolean {
  return adviceClasses.has(token as object);
}
