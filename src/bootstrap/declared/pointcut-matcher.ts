import { types } from 'node:util';
import { acceptAdvice, requireAdvice } from '../../decorators/advice-reference.js';
import type { Member } from '../../decorators/members.js';
import { AdviceUsageError } from '../../errors/advisor.error.js';
import { checkOptions } from '../../options/check-options.js';
import { nameOf, type AdviceUse } from '../../engine/use.js';
import { suggestNearest } from '../../options/nearest-name.js';
import { isObject, isOrInherits, type Class, type Key } from '../../reflect/objects.js';
import type { Origin } from '../../reflect/origin.js';
import { acquireWrapper, releaseWrapper } from '../../decorators/wrapper-installer.js';
import type { Wrapper } from '../../engine/wrapper.js';
import { type ClassSelector, type Pointcut, moduleClassOf, POINTCUT_RULES } from './pointcut.js';

/** Matches one pointcut against one app's classes. It notes what it has met, to warn of names that it never finds. */
export class PointcutMatcher {
  readonly use: AdviceUse;
  private readonly modules: readonly unknown[] | undefined;
  private readonly metClasses = new Set<unknown>();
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
    checkOptions(pointcut, POINTCUT_RULES, 'A pointcut');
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

  /** For trying a class without this matcher taking note of it. */
  copy(): PointcutMatcher {
    return new PointcutMatcher(this.pointcut, this.use.origin, this.use.addedBy!);
  }

  /**
   * @param moduleClasses the module of each provider that gives the object, since several may give the same one. It is
   * `undefined` for an object that is made with `new` or `ModuleRef.create`.
   */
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
    const unmet = (listed: unknown, met = this.metClasses): string[] =>
      listIn<Class>(listed)
        .filter((type) => !met.has(type))
        .map(({ name }) => name);
    const within = this.modules ? ' in the listed modules' : '';
    const absent = [
      ...unmet(this.modules, this.metModules).map(
        (name) => `${name} is not a module of this app with providers that a pointcut may match.`,
      ),
      ...unmet(classes).map(
        (name) =>
          `${name} is not a provider, controller or entry of "classes" that a pointcut may match${within}.`,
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
    for (const one of listed) this.metClasses.add(one);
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
