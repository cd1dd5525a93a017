import { AdviceUsageError } from '../errors/advisor.error.js';
import type { Key } from '../support/objects.js';
import { MAKES_DECORATORS } from './advice-use.js';
import type { AdviceDecorator, Unknown } from './typed-options.js';

/**
 * One decorator from several, the first outermost, as if they were written from top to bottom. Any method or class
 * decorator may be among them. Nest's `applyDecorators` nests them the other way round.
 */
export function combineAdvisors<Member = Unknown, Holder = Unknown>(
  ...decorators: NoInfer<AdviceDecorator<Member, Holder> | MethodDecorator | ClassDecorator>[]
): AdviceDecorator<Member, Holder> {
  const position = decorators.findIndex(
    (decorator) => typeof decorator !== 'function' || Object.hasOwn(decorator, MAKES_DECORATORS),
  );
  if (position >= 0) {
    throw new AdviceUsageError(
      `Argument ${position + 1} of combineAdvisors is no decorator. Call each one, as in combineAdvisors(Retryable(), Loggable()).`,
    );
  }
  return (target: unknown, key?: Key, descriptor?: PropertyDescriptor): unknown => {
    if (key === undefined) return Reflect.decorate(decorators as ClassDecorator[], target as () => void);
    const last = Reflect.decorate(decorators as MethodDecorator[], target as object, key, descriptor);
    // In place too, because `applyDecorators` drops what a decorator returns.
    if (descriptor && last !== descriptor && 'value' in last) Object.assign(descriptor, last);
    return last;
  };
}
