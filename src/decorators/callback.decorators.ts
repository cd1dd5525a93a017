import { AdviceUsageError } from '../errors/advisor.error.js';
import type { Hook } from '../engine/advice.js';
import { Origin } from '../reflect/origin.js';
import { markAsOurs } from '../reflect/library-copies.js';
import { classNameOf, getOrAdd, inheritedEntries, type Key } from '../reflect/objects.js';
import type { AfterOptions, CallbackOptions, NameOf, Names, Receiver } from './callback.types.js';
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

interface DecoratorOptions<Static extends boolean> {
  plain: CallbackOptions<Static>;
  after: AfterOptions<Static>;
}

type CallbackDecorator<Kind extends keyof DecoratorOptions<boolean>> = <
  Target extends object,
  Static extends boolean = false,
>(
  target: Target,
  // Nest's `forwardRef` loses the class's type, so behind one any name compiles.
  methods: Names<Target extends { forwardRef: unknown } ? Key : NameOf<Receiver<Target, NoInfer<Static>>>>,
  options?: DecoratorOptions<Static>[Kind],
) => MethodDecorator;

const byPrototype = new WeakMap<object, CallbackMethod[]>();

/** The callbacks that a class and its ancestors declare, those of the most distant ancestor first. */
export function callbackMethodsAlong(prototype: object): CallbackMethod[] {
  return inheritedEntries(byPrototype, prototype);
}

function callbackDecorator<Kind extends keyof DecoratorOptions<boolean>>(
  hook: Hook,
): CallbackDecorator<Kind> {
  const name = hook[0]!.toUpperCase() + hook.slice(1);
  const declare: CallbackDecorator<Kind> = (...args) => {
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
  return Object.defineProperty(declare, 'name', { value: name });
}

/** Makes a provider's method run before the named methods of `target`, as `Advisor#before` does. */
export const Before: CallbackDecorator<'plain'> = callbackDecorator('before');

/** Makes a provider's method run after the named methods of `target` succeed, as `Advisor#after` does. */
export const After: CallbackDecorator<'after'> = callbackDecorator('after');

/** Makes a provider's method run after the named methods of `target` fail, as `Advisor#afterThrowing` does. */
export const AfterThrowing: CallbackDecorator<'plain'> = callbackDecorator('afterThrowing');

/** Makes a provider's method run when the named methods of `target` end, as `Advisor#afterFinally` does. */
export const AfterFinally: CallbackDecorator<'plain'> = callbackDecorator('afterFinally');

/** Makes a provider's method run instead of the named methods of `target`, as `Advisor#around` does. */
export const Around: CallbackDecorator<'plain'> = callbackDecorator('around');
