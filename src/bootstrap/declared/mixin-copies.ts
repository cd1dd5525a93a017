import { findMember, type Member } from '../../decorators/members.js';
import { wrapperOf } from '../../decorators/wrapper-registry.js';
import { containsFunction } from '../../reflect/guesses/about-classes.js';
import { classOf, isOrInherits, isPlainObject, isPrototype, type Method } from '../../reflect/objects.js';

/** Whether the method was written in `holder`, rather than inherited or copied there from a mixin. */
export function isWrittenIn(holder: object, { key, definer, method }: Member): boolean {
  const wrapper = wrapperOf(method, key);
  if (definer !== holder || wrapper?.isOverride) return false;
  if (wrapper && wrapper.location.holder !== holder) return false;
  if (!isPrototype(holder)) return isPlainObject(holder);
  if (wrapper?.declared.length) return true;
  return containsFunction(classOf(holder), unwrapped(method, key));
}

/** If calls on `prototype` reach a copy of the mixin's method `original`, gives that copy. */
export function copyOn(prototype: object, mixin: object, original: Member): Member | undefined {
  if (!(original.key in prototype) || isOrInherits(prototype, mixin)) return undefined;
  const member = findMember(prototype, original.key);
  return member && unwrapped(member.method, member.key) === unwrapped(original.method, original.key)
    ? member
    : undefined;
}

function unwrapped(method: Method, key: Member['key']): Method {
  const wrapper = wrapperOf(method, key);
  return wrapper ? unwrapped(wrapper.method, key) : method;
}
