import { createHash } from 'node:crypto';
import type { Key } from '../objects.js';
import { sourceOf, tokensOf } from './source-text.js';

// Each function looks at one class, and not at the classes that it extends.

/**
 * Whether the function is written in the class's body, and not copied there from a mixin.
 *
 * It is missed if another library's decorator has replaced the method. A callback on that class then does not reach the
 * copies that a mixin helper has made of the method.
 */
export function containsFunction(type: object, fn: object): boolean {
  return sourceOf(type).includes(sourceOf(fn));
}

/**
 * Whether the class has a method of this name as it is written, whatever a decorator has made of it since.
 *
 * If it is missed, a method that a decorator has turned into a getter counts as an accessor, which pointcuts leave out. If
 * it is found wrongly, advice on an accessor is refused, as on a method that is hidden behind a getter.
 */
export function declaresMethod(type: object, name: string): boolean {
  const escaped = name.replace(/[^\w]/g, '\\$&');
  const notCallOrAccessor = '(?<![\\w$.#]|\\b[gs]et\\s+)';
  const definition = new RegExp(`${notCallOrAccessor}${escaped}\\s*\\((?:[^()]|\\([^()]*\\))*\\)\\s*\\{`);
  return definition.test(sourceOf(type));
}

/**
 * Whether the class is written with a method of this name, but with other code than this function's.
 *
 * If wrong, a description lacks another library's wrapper on the method, or shows one that is not there.
 */
export function isReplacedMethod(type: object, key: Key, method: object): boolean {
  const source = sourceOf(type);
  if (typeof key !== 'string' || !/^[\w$]+$/.test(key) || !source.startsWith('class')) return false;
  const named = new RegExp(`(?<![\\w$.])${key.replaceAll('$', '\\$')}\\s*\\(`);
  return !containsFunction(type, method) && named.test(source);
}

/**
 * Whether the class assigns an instance property of this name.
 *
 * If wrong, the error for advice on a method that does not exist gives the wrong hint.
 */
export function assignsProperty(type: object, name: string): boolean {
  if (!/^\w+$/.test(name)) return false;
  return new RegExp(`(?:this\\.|[;{}\\n]\\s*)${name}\\s*=[^=>]|\\(this, ["']${name}["'],`).test(
    sourceOf(type),
  );
}

/** A function that is assigned to an instance property: as a class field, in a constructor, or by SWC's helper. */
const FUNCTION_PROPERTY =
  /(?:this\.|[;{}\n][ \t]*|\(this, ["'])([\w$]+)(?:\s*=|["'],)\s*(?:async\b|function\b|(?:\([^()]*\)|[\w$]+)\s*=>)/g;

/**
 * Whether the class hides an inherited method behind a property with a function of its own, such as an arrow.
 *
 * If wrong, the warning that an override drops `required` advice is needless or missing.
 */
export function assignsFunction(type: object, key: Key): boolean {
  if (bindsMethod(type, key)) return false;
  return [...sourceOf(type).matchAll(FUNCTION_PROPERTY)].some(([, name]) => name === key);
}

/**
 * Whether the class binds the method to its instance somewhere.
 *
 * If wrong, the warning of a degraded app lists the class needlessly, or leaves it out.
 */
export function bindsMethod(type: object, key: Key): boolean {
  return sourceOf(type).includes(`this.${String(key)}.bind(`);
}

/**
 * Whether the class has one of the hooks' names anywhere in it, as it does if the hook is a class field.
 *
 * A request-scoped advice whose only hook is added from outside its class is refused at the bootstrap. One that has the
 * word and no hook is refused by its first call.
 */
export function mentionsAnyHook(type: object, hooks: readonly string[]): boolean {
  return new RegExp(`\\b(${hooks.join('|')})\\b`).test(sourceOf(type));
}

/**
 * Whether the class assigns this hook, as a class field does.
 *
 * It is asked of advice that has no instance yet. If wrong, a warning about the order of advice is needless or missing.
 */
export function assignsHook(type: object, hook: string): boolean {
  return new RegExp(`\\b${hook}\\s*=[^=]`).test(sourceOf(type));
}

/**
 * Whether the class has `super.name` in it.
 *
 * If such a call is missed, as `super[name]()` is, it bypasses the advice that was put on the inherited method. If one is
 * found wrongly, the wrapper goes on the base class, where it runs no advice for the other heirs.
 */
export function usesSuperMember(type: object, name: string): boolean {
  const members: string[] = sourceOf(type).match(/\bsuper\.[\p{ID_Continue}$]+/gu) ?? [];
  return members.includes(`super.${name}`);
}

/**
 * Whether the class or method could call the inherited method: by `super.key`, by `Base.prototype.key`, or by a computed
 * member of either.
 *
 * If wrong, the warning that an override drops `required` advice is needless or missing.
 */
export function mayCallInherited(classOrMethod: object, key: Key): boolean {
  const code = tokensOf(sourceOf(classOrMethod)).join(' ');
  const accesses: string[] = code.match(/(?<=(super|\. ?prototype) ?)(\. ?[\w$]+|\[)/g) ?? [];
  return accesses.some((access) => access === '[' || access.replace(' ', '') === `.${String(key)}`);
}

/** A `#private` field, as written or as compiled down, or a WeakMap that is used as one. */
const HIDDEN_FIELD =
  /\.#[\w$]+\b(?!\()|__classPrivateField[GS]et|_class_?[pP]rivate_?[fF]ield|__private(Add|Get)|\.[gs]et\(this[,)]/;

/**
 * Whether the class's instances keep state that their properties do not show.
 *
 * If such state is missed, as that in a closure is, two arguments that differ only there share a cache entry or a lock, and
 * a stored result comes back without it. If it is found wrongly, the call fails and asks for `key`, or its result is not
 * stored, with a warning.
 */
export function hasHiddenFields(type: object): boolean {
  return HIDDEN_FIELD.test(sourceOf(type));
}

/**
 * Tells a class from its namesakes, alike in every process that runs the same build. It is a part of the cache key of an
 * instance, so its form is fixed.
 *
 * Any edit to one of the classes changes it, so two releases of an app do not read each other's entries for that argument.
 * @param lineage the class and those that it extends
 */
export function fingerprintOfClass(lineage: readonly object[]): string {
  return sha256(lineage.map(sourceOf).join()).slice(0, 12);
}

/**
 * Tells a provider from its namesakes, by its class or factory and by the modules that import its own. It is a part of
 * the keys of its cache entries, so its form is fixed.
 *
 * Any edit to the class changes it, so two releases of an app do not read each other's entries of that provider.
 */
export function fingerprintOfProvider(classOrFactory: unknown, importers: readonly string[]): string {
  const source = typeof classOrFactory === 'function' ? sourceOf(classOrFactory) : '';
  return sha256(JSON.stringify([source, importers.toSorted()]));
}

function sha256(text: string): string {
  return createHash('sha256').update(text).digest('hex');
}
