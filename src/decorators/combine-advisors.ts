import { AdviceUsageError } from '../errors/advisor.error.js';
import { classNameOf, type Key, type Method } from '../reflect/objects.js';
import { aClass, MAKES_DECORATORS } from './advice-reference.js';
import { isConstructor } from './members.js';
import type { AdviceDecorator, Unknown } from './typed-options.js';
import { guardDecorator, refuseMissingParentheses } from './missing-parentheses.js';
import { CombinationTracker } from './combination.js';

/**
 * One decorator from several, the first outermost, as if they were written from top to bottom. Any method or class
 * decorator may be among them. Nest's `applyDecorators` nests them the other way round.
 */
export function combineAdvisors<Member = Unknown, Holder = Unknown>(
  ...decorators: NoInfer<AdviceDecorator<Member, Holder> | MethodDecorator | ClassDecorator>[]
): AdviceDecorator<Member, Holder> {
  refuseMissingParentheses(combineAdvisors, decorators, 'combineAdvisors');
  decorators.forEach((decorator, index) => {
    if (typeof decorator !== 'function' || Object.hasOwn(decorator, MAKES_DECORATORS)) {
      throw noDecorator(index);
    }
    if (isConstructor(decorator)) throw noDecorator(index, `Write Advise(${decorator.name}).`);
  });
  const combined = (target: Unknown, key?: Key, descriptor?: PropertyDescriptor | number): unknown => {
    if (typeof descriptor === 'number') {
      throw new AdviceUsageError(
        `combineAdvisors is on a parameter in ${classNameOf(target as object)}. Put it on a method or a class.`,
      );
    }
    if (key === undefined) return applyAll(decorators, target as object, (type) => [type]);
    // The decorators get a copy, because one that returns a new descriptor may still read the old one at each call.
    const last = applyAll(decorators, descriptor && { ...descriptor }, (current) => [
      target as object,
      key,
      current,
    ]);
    // In place, because `applyDecorators` drops what a decorator returns.
    return descriptor && last ? overwrite(descriptor, last) : last;
  };
  const tracker = new CombinationTracker(combineAdvisors);
  return guardDecorator(
    (...args: Parameters<typeof combined>) => tracker.whileApplying(() => combined(...args)),
    tracker.origin,
  );
}

/** From the last to the first. Each decorates what the one before it returned, if that returned anything. */
function applyAll<Subject extends object | undefined>(
  decorators: readonly object[],
  subject: Subject,
  argumentsFor: (current: Subject) => unknown[],
): Subject {
  return decorators.reduceRight<Subject>((current, decorator, index) => {
    const result: unknown = Reflect.apply(decorator as Method, undefined, argumentsFor(current));
    // A factory that was not called, such as `Get`, returns the decorator that was meant.
    const isClass = typeof subject === 'function' && aClass.accepts(result);
    if (typeof result === 'function' && !isClass) throw noDecorator(index);
    return (result || current) as Subject;
  }, subject);
}

function overwrite(descriptor: PropertyDescriptor, source: PropertyDescriptor): PropertyDescriptor {
  for (const field of Object.keys(descriptor)) Reflect.deleteProperty(descriptor, field);
  return Object.assign(descriptor, source);
}

function noDecorator(
  index: number,
  fix = 'Call each one, as in combineAdvisors(Retryable(), Loggable()).',
): AdviceUsageError {
  return new AdviceUsageError(`Argument ${index + 1} of combineAdvisors is no decorator. ${fix}`);
}
