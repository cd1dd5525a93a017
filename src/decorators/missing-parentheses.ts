import { AdviceUsageError } from '../errors/advisor.error.js';
import { classNameOf, isClassSide, isObject, type Key } from '../reflect/objects.js';
import { stackFrames, type Origin } from '../reflect/origin.js';
import { isAdviceClass } from './advice-reference.js';

// `@Cacheable` for `@Cacheable()` calls the factory as if it were the decorator, and would leave the method unadvised.
// tsc refuses that, but SWC and esbuild check no types.

type AnyFunction = (...args: never[]) => unknown;

/** The functions by which reflect-metadata, tsc, SWC and esbuild apply a decorator. */
const APPLIES_DECORATORS = /^(Decorate(Constructor|Property)|__decorate(Class)?|_ts_decorate)\d*$/;

/** How messages name what a decorator is on: `Shop` or `Shop#buy`. */
export function nameOfDecorated(target: object, key: Key | undefined): string {
  return key === undefined ? classNameOf(target) : `${classNameOf(target)}#${String(key)}`;
}

/**
 * Throws if a decorator factory has been called as a decorator.
 * @param args all that the factory was given
 * @param name the factory's name, or else that of its advice
 */
export function refuseMissingParentheses(factory: AnyFunction, args: readonly unknown[], name: string): void {
  if (!isCalledAsDecorator(factory, args)) return;
  const decorated = nameOfDecorated(args[0] as object, args[1] as Key | undefined);
  throw new AdviceUsageError(
    factory.name === name
      ? `@${name} on ${decorated} lacks its parentheses, so it would do nothing. Write @${name}(…).`
      : `The decorator for ${name} on ${decorated} lacks its parentheses, so it would do nothing. Add "()".`,
  );
}

function isCalledAsDecorator(factory: AnyFunction, args: readonly unknown[]): boolean {
  const [target, key, descriptor] = args;
  const mayBeOnClass = args.length === 1 && typeof target === 'function' && !isAdviceClass(target);
  const mayBeOnMember = args.length > 1 && !isObject(key) && isObject(target) && isClassSide(target);
  if (!mayBeOnClass && !mayBeOnMember) return false;
  if (typeof descriptor === 'number' || (isObject(descriptor) && 'enumerable' in descriptor)) return true;
  // `@Intercept` on a class and `Intercept(SomeInterceptor)` have the same arguments, so only the caller tells.
  const [caller] = stackFrames(factory, 1);
  return (
    APPLIES_DECORATORS.test(caller?.getFunctionName() ?? '') ||
    /@nestjs.common.*apply-decorators\.js$/.test(caller?.getFileName() ?? '')
  );
}

/**
 * Covers a user's own factory, such as `const OwnerOnly = () => Advise(Guard)`. Under `@OwnerOnly` the compiler takes
 * the returned decorator for the method's new descriptor, or for the new class. Both uses throw.
 */
export function guardDecorator<Decorator extends AnyFunction>(
  decorator: Decorator,
  origin: Origin,
): Decorator {
  const refuse = (): never => {
    throw new AdviceUsageError(
      `The function that makes a decorator at ${origin.toString()} is used as a decorator itself, so it would do ` +
        'nothing. Add the parentheses where it is used, as in @MyDecorator().',
    );
  };
  // Bound, so that `new` reaches it although, like an arrow function, it has no prototype.
  const guarded = function (...args: never[]): unknown {
    return new.target ? refuse() : decorator(...args);
  }.bind(undefined);
  return Object.defineProperty(guarded, 'value', { get: refuse }) as Decorator;
}
