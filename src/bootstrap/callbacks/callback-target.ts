import { isForwardRef } from '../../decorators/advice-reference.js';
import { findMember, isConstructor, noSuchMember, type Member } from '../../decorators/members.js';
import { AdviceUsageError } from '../../errors/advisor.error.js';
import { classNameOf, isObject, type Key } from '../../reflect/objects.js';
import { aKey } from '../../options/option-rules.js';

/** The object that has a target's methods: a class's prototype, the class itself for statics, or the single object. */
export function holderOf(reference: unknown, isStatic: boolean, name: string): object {
  const target = isForwardRef(reference) ? reference.forwardRef() : reference;
  if (!isObject(target)) {
    throw new AdviceUsageError(
      `${name} needs a class or an object, but was given ${target === null ? 'null' : typeof target}.` +
        (target === undefined ? ' If two files import each other, write forwardRef(() => TheClass).' : ''),
    );
  }
  if (isStatic && typeof target !== 'function') {
    throw new AdviceUsageError(
      `${name} has { static: true }, so give it the class ${classNameOf(target)} itself.`,
    );
  }
  const prototype: unknown = typeof target === 'function' && !isStatic ? target.prototype : undefined;
  return isObject(prototype) ? prototype : target;
}

/** Finds every named method or throws, so that a misspelt name leaves nothing attached. */
export function membersNamed(holder: object, methods: unknown, name: string): Member[] {
  const keys = [...new Set([methods].flat())];
  if (keys.length === 0 || !keys.every(aKey.accepts)) {
    throw new AdviceUsageError(
      `${name} on ${classNameOf(holder)} names no method. Give a name or a list of names.`,
    );
  }
  return (keys as Key[]).map((key) => {
    const member = findMember(holder, key);
    if (!member || isConstructor(member.method)) throw noSuchMember(holder, key, name);
    return member;
  });
}
