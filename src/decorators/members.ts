import { AsyncLocalStorage, AsyncResource } from 'node:async_hooks';
import { AdviceUsageError, NonExistingMethodError, type AdvisorError } from '../errors/advisor.error.js';
import { suggestNearest } from '../options/nearest-name.js';
import { assignsProperty } from '../reflect/guesses/about-classes.js';
import { isNative } from '../reflect/guesses/about-functions.js';
import {
  classNameOf,
  classOf,
  isClassSide,
  isObject,
  isPrototype,
  lineageOf,
  ownProperty,
} from '../reflect/objects.js';
import type { Key, Method } from '../reflect/objects.js';
import { isMethodGetter, methodBehind, type MethodGetter } from './bound-methods.js';
import { wrappersMadeFor } from './wrapper-registry.js';

/** A method or accessor as an object sees it, own or inherited. */
export interface Member {
  readonly key: Key;
  /** The object or prototype that has it as an own property. */
  readonly definer: object;
  readonly field: 'value' | 'get' | 'set';
  readonly method: Method;
  /**
   * The getter that a decorator such as `@autobind` has put in the method's place. If the method cannot be got from it,
   * `method` is this getter's function.
   */
  readonly getter?: MethodGetter;
}

const LIFECYCLE_HOOKS = new Set<Key>([
  'onModuleInit',
  'onApplicationBootstrap',
  'onModuleDestroy',
  'beforeApplicationShutdown',
  'onApplicationShutdown',
]);

export function lifecycleHooksOf(prototype: object): string[] {
  return [...LIFECYCLE_HOOKS].filter((hook) => hook in prototype).map(String);
}

/**
 * Finds a method or accessor. Of an accessor pair it gives the setter: a callback that reads the property would
 * otherwise call itself.
 */
export function findMember(holder: object, key: Key): Member | undefined {
  const definer = lineageOf(holder).find((ancestor) => ownProperty(ancestor, key));
  if (!definer || key === 'constructor') return undefined;
  const descriptor = Reflect.getOwnPropertyDescriptor(definer, key) as Record<Member['field'], unknown>;
  if (isMethodGetter(definer, key, descriptor)) return memberBehind(definer, key, descriptor);
  const field = (['value', 'set', 'get'] as const).find((name) => typeof descriptor[name] === 'function');
  return field && { key, definer, field, method: descriptor[field] as Method };
}

function memberBehind(definer: object, key: Key, getter: MethodGetter): Member {
  // Advice below the decorator has left a wrapper that every call passes.
  const method =
    methodBehind(definer, key, getter) ??
    wrappersMadeFor(definer).find(({ location }) => location.key === key && location.field === 'value')
      ?.entry;
  return { key, definer, field: 'value', method: method ?? getter.get, getter };
}

function membersOf(holder: object): Member[] {
  const keys = new Set(lineageOf(holder).flatMap((ancestor) => Reflect.ownKeys(ancestor)));
  return [...keys].flatMap((key) => findMember(holder, key) ?? []);
}

/** The methods that class-wide advice and pointcuts may cover. */
export function coverableMethodsOf(prototype: object): Member[] {
  return membersOf(prototype).filter(
    ({ key, field, method, definer }) =>
      field === 'value' && !LIFECYCLE_HOOKS.has(key) && !isNativeClass(definer) && !isConstructor(method),
  );
}

/** True for `Map`, `Map.prototype` and the like, which the library itself relies on. */
export function isNativeClass(holder: object): boolean {
  if (!isClassSide(holder)) return false;
  const type: unknown = classOf(holder);
  // Node calls the methods of these two for every promise, so advice on them would set itself off without end.
  return type === AsyncLocalStorage || type === AsyncResource || isNative(type as object);
}

/**
 * Whether a function is a class. Some libraries keep classes on a prototype, and a wrapper could not be called with
 * `new`.
 */
export function isConstructor(fn: object): boolean {
  const descriptor = Reflect.getOwnPropertyDescriptor(fn, 'prototype');
  const prototype: unknown = descriptor?.value;
  return isObject(prototype) && (!descriptor?.writable || Reflect.ownKeys(prototype).length > 1);
}

/** Explains why `findMember` found nothing. */
export function noSuchMember(holder: object, key: Key, adviceName: string): AdvisorError {
  const name = String(key);
  const refusal = `${adviceName} cannot go on ${classNameOf(holder)}#${name}`;
  if (isPrototype(holder) && lineageOf(classOf(holder)).some((type) => assignsProperty(type, name))) {
    return new AdviceUsageError(
      `${refusal}: it is a property, not a method. An arrow function in a property is made anew for each ` +
        'instance, so the class has nothing to advise. Make it a method, or attach a callback to one object.',
    );
  }
  const hint =
    isPrototype(holder) && findMember(classOf(holder), key)
      ? ' There is a static one: attach to it with { static: true }, or decorate it directly.'
      : suggestNearest(
          name,
          membersOf(holder).map((member) => String(member.key)),
        );
  return new NonExistingMethodError(
    `${refusal}: there is no such method.${hint || ' Name one that exists.'}`,
  );
}
