import { AdviceUsageError } from '../errors/advisor.error.js';
import { checkOptions } from '../options/check-options.js';
import { Origin } from '../reflect/origin.js';
import type { MethodLocation } from '../engine/signature.js';
import { outdateChainsOf } from '../engine/outdating.js';
import type { AdviceUse } from '../engine/use.js';
import { prototypeOf, type Class, type Key, type Method } from '../reflect/objects.js';
import { markAsOurs } from '../reflect/library-copies.js';
import { acceptAdvice, MAKES_DECORATORS } from './advice-reference.js';
import { hiddenBehindGetter, isMethodGetter, methodBehind } from './bound-methods.js';
import { declareClassAdvice } from './class-advice.js';
import { layOver, type OptionsFrom } from './options-from.js';
import { PLACEMENT_RULES, type Placement } from './placement.js';
import type { AdviceOrRef, OptionsOf, ArgsNeededBy } from './advice-types.js';
import { createWrapper, wrapperOf } from './wrapper-registry.js';
import type { AdviceDecorator, DecoratorArguments, DecoratorFactory, Unknown } from './typed-options.js';
import { guardDecorator, nameOfDecorated, refuseMissingParentheses } from './missing-parentheses.js';
import { currentCombination } from './combination.js';

/** Options of which those that have a default may be left out. */
type Remaining<Options, Defaulted extends PropertyKey> = [Defaulted] extends [never]
  ? Options
  : Omit<Options, Defaulted> & Partial<Options>;

type Defaults<Options, Defaulted extends PropertyKey> = Partial<Options> & Record<Defaulted, unknown>;

/** Puts advice on a method, an accessor, or every method of a class. */
export function Advise<Instance extends object, Member = Unknown, Holder = Unknown>(
  advice: AdviceOrRef<Instance>,
  ...rest: DecoratorArguments<OptionsOf<Instance>, Member, Holder>
): AdviceDecorator<Member, Holder, ArgsNeededBy<Instance>> {
  refuseMissingParentheses(Advise, [advice, ...rest], 'Advise');
  const [options, placement] = rest;
  return decoratorFor(advice, options, placement, new Origin(Advise), 'Advise');
}

/** Makes a decorator with a name of its own for an advice. Its options are laid over `defaults`, key by key. */
export function createAdvisor<Instance extends object, Defaulted extends keyof OptionsOf<Instance> = never>(
  advice: AdviceOrRef<Instance>,
  defaults?: Defaults<OptionsOf<Instance>, Defaulted> | OptionsFrom<Defaults<OptionsOf<Instance>, Defaulted>>,
): DecoratorFactory<Remaining<OptionsOf<Instance>, Defaulted>, ArgsNeededBy<Instance>> {
  acceptAdvice(advice, 'createAdvisor');
  if (typeof advice === 'function') markAsOurs(advice);
  const createdAt = new Origin(createAdvisor);
  const advisor = (...args: [unknown?, Placement?]): AdviceDecorator => {
    refuseMissingParentheses(
      advisor,
      args,
      advisor.name || (typeof advice === 'function' ? advice.name : 'an advice'),
    );
    const [options, placement] = args;
    return decoratorFor(
      advice,
      layOver(options, defaults),
      placement,
      new Origin(advisor),
      advisor.name,
      createdAt,
    );
  };
  // Messages use this name if it is given one, and else that of the advice class.
  return Object.defineProperties(advisor, { name: { value: '' }, [MAKES_DECORATORS]: {} });
}

function decoratorFor(
  advice: unknown,
  options: unknown,
  placement: Placement | undefined,
  origin: Origin,
  decoratorName: string,
  createdAt?: Origin,
): (target: Unknown, key?: Key, descriptor?: PropertyDescriptor) => void {
  const decorator = (target: object, key?: Key, descriptor?: PropertyDescriptor): void => {
    markAsOurs(target);
    const adviceName = typeof advice === 'function' ? advice.name : '@Advise';
    const name = decoratorName === 'Advise' ? adviceName : decoratorName || adviceName;
    const decorated = nameOfDecorated(target, key);
    const label = `${name} on ${decorated}`;
    if (placement !== undefined) checkOptions(placement, PLACEMENT_RULES, `The placement of ${label}`);
    const { order = 0, callbackErrors, methods, except } = placement ?? {};
    const source = key === undefined ? 'class' : 'method';
    const use: AdviceUse = {
      advice: acceptAdvice(advice, label),
      options,
      source,
      order,
      callbackErrors,
      origin,
      decoratorName,
      decoration: { decorated, createdAt, combination: currentCombination() },
    };

    if (key === undefined) {
      if (methods?.length === 0) {
        throw new AdviceUsageError(`${label} names no method. Name one, or drop "methods".`);
      }
      declareClassAdvice({ use, prototype: prototypeOf(target as Class), methods, except });
    } else if (methods ?? except) {
      throw new AdviceUsageError(`${label}: "methods" and "except" belong on a class. Remove them here.`);
    } else if (!adviseMember(target, key, descriptor, use)) {
      throw new AdviceUsageError(
        `${label} is on a property. An arrow function in a property is made anew for each instance, so the ` +
          'class has nothing to advise. Make it a method.',
      );
    }
  };
  return guardDecorator(decorator, origin);
}

/** @returns whether there was a function to advise */
function adviseMember(
  holder: object,
  key: Key,
  descriptor: PropertyDescriptor | undefined,
  use: AdviceUse,
): boolean {
  if (descriptor && isMethodGetter(holder, key, descriptor)) {
    const method = methodBehind(holder, key, descriptor);
    if (!method) throw hiddenBehindGetter(holder, key);
    descriptor.set!.call(holder, advisedEntry({ holder, key, field: 'value' }, method, use));
    return true;
  }
  const functions = (descriptor ?? {}) as Partial<Record<MethodLocation['field'], Method>>;
  const fields = (['value', 'get', 'set'] as const).filter((field) => typeof functions[field] === 'function');
  for (const field of fields) functions[field] = advisedEntry({ holder, key, field }, functions[field]!, use);
  return fields.length > 0;
}

function advisedEntry(location: MethodLocation, method: Method, use: AdviceUse): Method {
  // Neighbouring advice decorators share one wrapper. Above a decorator that replaced the function, a new wrapper
  // nests.
  const below = wrapperOf(method, location.key);
  const wrapper = below?.location.holder === location.holder ? below : createWrapper(location, method);
  wrapper.declared.unshift(use);
  outdateChainsOf(wrapper);
  return wrapper.entry;
}
