import { AdviceUsageError } from '../errors/advisor.error.js';
import type { Hook } from '../engine/advice.js';
import { Origin } from '../reflect/origin.js';
import { markAsOurs } from '../reflect/library-copies.js';
import { classNameOf, getOrAdd, inheritedEntries, type Key } from '../reflect/objects.js';
import type { AfterOptions, CallbackDecorator } from './callback.types.js';
import { refuseMissingParentheses } from './missing-parentheses.js';

/** The arguments with which a user attaches a callback, before any has been checked. */
export interface CallbackSpec {
  readonly hook: Hook;
  readonly target: unknown;
  readonly methods: unknown;
  readonly options: AfterOptions | undefined;
  readonly origin: Origin;
  readonly decoratorName?: string;
}

/** A provider's method that is to be a callback. */
export interface CallbackMethod extends CallbackSpec {
  readonly key: Key;
}

const byPrototype = new WeakMap<object, CallbackMethod[]>();

/** The callbacks that a class and its ancestors declare, those of the most distant ancestor first. */
export function callbackMethodsAlong(prototype: object): CallbackMethod[] {
  const all = inheritedEntries(byPrototype, prototype);
  if (all.length < 2) return all;
  // An override may repeat its base method's decorator, and both would call the override.
  return all.filter((one, index) => !all.slice(index + 1).some((later) => isSameCallback(one, later)));
}

function isSameCallback(one: CallbackMethod, other: CallbackMethod): boolean {
  const partsOf = ({ key, hook, target, options, methods }: CallbackMethod): unknown[] =>
    [key, hook, target, options?.static ?? false, methods].flat();
  const [parts, otherParts] = [partsOf(one), partsOf(other)];
  return parts.length === otherParts.length && parts.every((part, index) => part === otherParts[index]);
}

function callbackDecorator<Kind extends Hook>(hook: Kind): CallbackDecorator<Kind> {
  const name = hook[0]!.toUpperCase() + hook.slice(1);
  const declare = (...args: [target: unknown, methods: unknown, options?: AfterOptions]): MethodDecorator => {
    refuseMissingParentheses(declare, args, name);
    const [target, methods, options] = args;
    const origin = new Origin(declare);
    return (holder, key, descriptor?: PropertyDescriptor) => {
      if (typeof holder === 'function' || typeof descriptor?.value !== 'function') {
        throw new AdviceUsageError(
          `${classNameOf(holder)}#${String(key)} cannot be a ${hook} callback. Use an instance method of a provider.`,
        );
      }
      markAsOurs(holder);
      getOrAdd(byPrototype, holder, () => []).push({
        hook,
        target,
        methods,
        options,
        origin,
        key,
        decoratorName: name,
      });
    };
  };
  return Object.defineProperty(declare, 'name', { value: name }) as CallbackDecorator<Kind>;
}

/** Makes a provider's method run before the named methods of `target`, as `Advisor#before` does. */
export const Before: CallbackDecorator<'before'> = callbackDecorator('before');

/** Makes a provider's method run after the named methods of `target` succeed, as `Advisor#after` does. */
export const After: CallbackDecorator<'after'> = callbackDecorator('after');

/** Makes a provider's method run after the named methods of `target` fail, as `Advisor#afterThrowing` does. */
export const AfterThrowing: CallbackDecorator<'afterThrowing'> = callbackDecorator('afterThrowing');

/** Makes a provider's method run when the named methods of `target` end, as `Advisor#afterFinally` does. */
export const AfterFinally: CallbackDecorator<'afterFinally'> = callbackDecorator('afterFinally');

/** Makes a provider's method run instead of the named methods of `target`, as `Advisor#around` does. */
export const Around: CallbackDecorator<'around'> = callbackDecorator('around');
