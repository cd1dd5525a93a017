import { sourceOf } from './source-text.js';

/**
 * True for `Map`, `Date` and the other classes of the language, which the whole process shares.
 *
 * A bound class and a Proxy around a class pass for native too: pointcuts then leave it out, and other advice on it is
 * refused. A polyfill does not pass, and can be advised.
 */
export function isNative(type: object): boolean {
  return sourceOf(type).endsWith('{ [native code] }');
}

/**
 * Whether the function is written with `class`, and so throws if it is called without `new`.
 *
 * A class that is compiled for ES5 is missed. Given for an option that takes a function, it passes the check of options.
 */
export function isClassSyntax(fn: object): boolean {
  return /^class\b(?!\s*\()/.test(sourceOf(fn));
}

/**
 * Whether two functions are closures of one piece of code, as `next` and `throw` of a compiled-down generator are.
 *
 * If that is missed, advice takes the generator for a plain value, and ends when the method returns it. A hand-written
 * iterator whose two verbs read alike is followed as a generator.
 */
export function areFromSameCode(one: object, other: object): boolean {
  return sourceOf(one) === sourceOf(other) && !isNative(one);
}

const SIDE_EFFECT_ARROW =
  /^(async\s*)?(\([^)]*\)|[\w$]+)\s*=>[\s(]*(await )?([\w$.#]+\s*=[^=>]|([^{&|=()]|\([^()]*\))+\.(delete|emit|publish|send|write)\()/;

/**
 * Whether it is an arrow that only assigns, or calls a method such as `Set#delete`, so that nobody meant its value as an
 * answer.
 *
 * If wrong, the warning that a `before` hook has returned `false` is needless or missing.
 */
export function isSideEffectArrow(fn: object): boolean {
  return SIDE_EFFECT_ARROW.test(sourceOf(fn));
}

/**
 * Whether the function's code has `.name` in it.
 *
 * If wrong, the warning that a method of an advice looks like a misspelt hook is needless or missing.
 */
export function mentionsMember(fn: object, name: string): boolean {
  const members: string[] = sourceOf(fn).match(/(?<=\.)[\w$]+/g) ?? [];
  return members.includes(name);
}

/**
 * Whether the error says that a `#private` member was used on an object that lacks it. Only V8's wording tells.
 *
 * If that wording changes, a request-scoped advice whose `prepare` uses such a member fails the bootstrap with V8's
 * message. Another error with these words is not reported at the bootstrap, but by the first call.
 */
export function isPrivateMemberError(error: Error): boolean {
  return /private member|Receiver must be/.test(error.message);
}
