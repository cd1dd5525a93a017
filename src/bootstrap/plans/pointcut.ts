import type { DynamicModule } from '@nestjs/common';
import { types } from 'node:util';
import { acceptAdvice, aClass, requireAdvice } from '../../decorators/advice-reference.js';
import { isConstructor, type Member } from '../../decorators/members.js';
import type { AdviceOrRef } from '../../decorators/placement.js';
import { AdviceUsageError } from '../../errors/advisor.error.js';
import { checkOptions } from '../../options/check-options.js';
import { nameOf, type AdviceUse } from '../../engine/use.js';
import { suggestNearest } from '../../options/nearest-name.js';
import { isObject, isOrInherits, type Class, type Key } from '../../reflect/objects.js';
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
import type { Origin } from '../../reflect/origin.js';
import { acquireWrapper, releaseWrapper } from '../../decorators/wrapper-installer.js';
import type { Wrapper } from '../../engine/wrapper.js';

/** These classes and their subclasses, those whose name matches, or those that pass the test. */
type ClassSelector = readonly Class[] | RegExp | ((type: Class) => boolean);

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

const moduleClassOf = (module: unknown): unknown =>
  isObject(module) && 'module' in module ? module.module : module;

const RULES: Rules<Pointcut> = {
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

/** Matches one pointcut against one app's classes. It notes what it has met, to warn of names that it never finds. */
export class PointcutMatcher {
  readonly use: AdviceUse;
  private readonly modules: readonly unknown[] | undefined;
  private readonly met = new Set<unknown>();
  private readonly metModules = new Set<unknown>();
  private readonly metMethods = new Set<Key>();
  private hasMatched = false;
  /** The wrappers that a removable pointcut keeps installed. */
  private readonly wrappers = new Set<Wrapper>();

  /** @param isRemovable whether it comes from `Advisor#addPointcut`, and so must leave no trace */
  constructor(
    private readonly pointcut: Pointcut,
    origin: Origin,
    addedBy: object,
    readonly isRemovable = false,
  ) {
    checkOptions(pointcut, RULES, 'A pointcut');
    const { options, order = 0, classes, modules, decoratedWith } = pointcut;
    if ((classes ?? modules ?? decoratedWith) === undefined) {
      throw new AdviceUsageError(
        'A pointcut: "classes" must be given, unless "modules" or "decoratedWith" is.',
      );
    }
    const advice = (isRemovable ? requireAdvice : acceptAdvice)(pointcut.advice, 'A pointcut');
    this.use = {
      advice,
      options,
      order,
      origin,
      addedBy,
      pointcut,
      source: 'pointcut',
      callbackErrors: undefined,
    };
    this.modules = modules?.map(moduleClassOf);
  }

  /** @param moduleClasses with `undefined` for objects that no module declares */
  matchesAnyModule(moduleClasses: readonly unknown[]): boolean {
    for (const moduleClass of moduleClasses) this.metModules.add(moduleClass);
    return this.modules?.some((listed) => moduleClasses.includes(listed)) ?? true;
  }

  matchesClass(type: Class): boolean {
    const { classes, except } = this.pointcut;
    return (!classes || this.selects(classes, type)) && !(except && this.selects(except, type));
  }

  matchesMethod(member: Member, type: Class): boolean {
    const { methods, decoratedWith } = this.pointcut;
    const { key } = member;
    this.metMethods.add(key);
    if (decoratedWith !== undefined && !hasMetadata(decoratedWith, member, type)) return false;
    if (methods === undefined) return true;
    if (typeof methods === 'function') return methods(String(key), type);
    return types.isRegExp(methods) ? matchesName(methods, String(key)) : methods.includes(key);
  }

  /** Keeps a wrapper on the member until `releaseWrappers`. */
  acquireWrapper(holder: object, member: Member): Wrapper {
    const wrapper = acquireWrapper(holder, member);
    if (this.wrappers.has(wrapper)) releaseWrapper(wrapper);
    this.wrappers.add(wrapper);
    return wrapper;
  }

  releaseWrappers(): void {
    this.wrappers.forEach(releaseWrapper);
    this.wrappers.clear();
  }

  noteMatch(): void {
    this.hasMatched = true;
  }

  /** A warning if the pointcut matched nothing, or if it lists a module, class or method that it never met. */
  warning(): string | undefined {
    const { classes, except, methods } = this.pointcut;
    const unmet = (listed: unknown, met = this.met): string[] =>
      listIn<Class>(listed)
        .filter((type) => !met.has(type))
        .map(({ name }) => name);
    const absent = [
      ...unmet(this.modules, this.metModules).map(
        (name) => `${name} is not a module of this app with providers that a pointcut may match.`,
      ),
      ...unmet(classes).map(
        (name) => `${name} is not a provider, controller or entry of "classes" that a pointcut may match.`,
      ),
    ];
    const notes = [
      ...absent,
      ...(absent.length > 0
        ? ['What a lazy load, a scoped factory or ModuleRef.create makes later can still match.']
        : []),
      ...listIn<Class>(except)
        .filter((type) => this.metModules.has(type))
        .map(
          ({ name }) =>
            `${name} is a module, and "except" leaves out only classes. List its providers, or use "modules".`,
        ),
      ...listIn<Key>(methods)
        .filter((key) => !this.metMethods.has(key))
        .map(String)
        .map(
          (name) =>
            `No class has a method "${name}".${suggestNearest(name, [...this.metMethods].map(String))}`,
        ),
    ];
    if (this.hasMatched && notes.length === 0) return undefined;
    const verdict = this.hasMatched ? 'matches only in part' : 'matches nothing';
    const label = `The pointcut for ${nameOf(this.use)} (declared at ${this.use.origin.toString()})`;
    const given = (['modules', 'classes', 'decoratedWith', 'except', 'methods'] as const).filter(
      (field) => this.pointcut[field],
    );
    return `${label} ${verdict}. ${notes.join(' ') || `Check its ${given.map((field) => `"${field}"`).join(' and ')}.`}`;
  }

  private selects(selector: ClassSelector, type: Class): boolean {
    if (typeof selector === 'function') return selector(type);
    if (types.isRegExp(selector)) return matchesName(selector, type.name);
    const listed = selector.filter((one) => isOrInherits(type, one));
    for (const one of listed) this.met.add(one);
    return listed.length > 0;
  }
}

/** Nest's decorators put metadata on the function, and `Reflect.metadata` puts it on the class under the method's name. */
function hasMetadata(
  wanted: NonNullable<Pointcut['decoratedWith']>,
  { method, definer, key }: Member,
  type: Class,
): boolean {
  const metadataKey = isObject(wanted) ? wanted.KEY : wanted;
  return (
    Reflect.hasMetadata(metadataKey, method) ||
    Reflect.hasMetadata(metadataKey, definer, key) ||
    Reflect.hasMetadata(metadataKey, type)
  );
}

/** `search` ignores the `lastIndex` that a global RegExp would carry from one name to the next. */
function matchesName(pattern: RegExp, name: string): boolean {
  return name.search(pattern) >= 0;
}

function listIn<Item>(selector: unknown): Item[] {
  return Array.isArray(selector) ? (selector as Item[]) : [];
}
