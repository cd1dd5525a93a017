import type { DynamicModule } from '@nestjs/common';
import { types } from 'node:util';
import { aClass } from '../../decorators/advice-reference.js';
import { isConstructor } from '../../decorators/members.js';
import type { AdviceOrRef } from '../../decorators/advice-types.js';
import { isObject, type Class } from '../../reflect/objects.js';
import {
  aKey,
  aNumber,
  anything,
  aSyncFunction,
  either,
  listOf,
  rule,
  type Rules,
} from '../../options/option-rules.js';

/** These classes and their subclasses, those whose name matches, or those that pass the test. */
export type ClassSelector = readonly Class[] | RegExp | ((type: Class) => boolean);

/** Puts advice on many classes at once, from outside them. A method has to match every field that is given. */
export interface Pointcut {
  /** The advice class. */
  advice: AdviceOrRef<object>;
  /** The advice's options. */
  options?: unknown;
  /** These classes and their subclasses, those whose name matches, or those that pass the test. It may be left out beside `modules` or `decoratedWith`. */
  classes?: ClassSelector;
  /** The providers and controllers that these modules declare. Those of the modules that they import are not included. */
  modules?: readonly (Class | DynamicModule)[];
  /** The methods that have this metadata, or whose class has: a key, or a decorator of `Reflector.createDecorator`. */
  decoratedWith?: string | symbol | { readonly KEY: unknown };
  /** The classes to leave out, given as `classes` is. */
  except?: ClassSelector;
  /** These methods, those whose name matches, or those that pass the test. All of them by default. */
  methods?: readonly (string | symbol)[] | RegExp | ((methodName: string, type: Class) => boolean);
  /** Lower is further out. The default is 0. */
  order?: number;
}

const aRegExp = rule('a RegExp', types.isRegExp);
const aPredicate = rule(
  'a predicate',
  (value) => aSyncFunction.accepts(value) && !isConstructor(value as object),
);
const aClassSelector = either(listOf(aClass), aRegExp, aPredicate);

export const moduleClassOf = (module: unknown): unknown =>
  isObject(module) && 'module' in module ? module.module : module;

export const POINTCUT_RULES: Rules<Pointcut> = {
  advice: anything,
  options: anything,
  classes: aClassSelector,
  modules: listOf(rule('a module class', (value) => aClass.accepts(moduleClassOf(value)))),
  decoratedWith: rule(
    'a metadata key, or a decorator of Reflector.createDecorator',
    (value) => aKey.accepts(value) || (isObject(value) && 'KEY' in value),
  ),
  except: aClassSelector,
  methods: either(listOf(aKey), aRegExp, aPredicate),
  order: aNumber,
};
