import { isForwardRef } from '../../decorators/advice-reference.js';
import { findMember, isConstructor, noSuchMember, type Member } from '../../decorators/members.js';
import { AdviceUsageError } from '../../errors/advisor.error.js';
import { classNameOf, isObject, type Key } from '../../reflect/objects.js';
import { identityOf } from '../../reflect/identity.js';
import { aKey } from '../../options/option-rules.js';

function targetOf(reference: unknown): unknown {
  return isForwardRef(reference) ? reference.forwardRef() : reference;
}

/**
 * What a target stands for. A string or a symbol is only a token, and a single object only a holder. A class is both,
 * unless its static methods are meant.
 */
export function readTarget(
  reference: unknown,
  isStatic: boolean,
  name: string,
): { token?: unknown; holder?: object; label: string } {
  const target = targetOf(reference);
  if (aKey.accepts(target) && !isStatic) return { token: target, label: String(target) };
  const holder = identityOf(holderOf(target, isStatic, name));
  return {
    token: typeof target === 'function' && !isStatic && holder !== target ? target : undefined,
    holder,
    label: classNameOf(holder),
  };
}

/** The object that has a target's methods: a class's prototype, the class itself for statics, or the single object. */
function holderOf(target: unknown, isStatic: boolean, name: string): object {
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

/** @param label the name of the target */
export function keysNamed(methods: unknown, label: string, name: string): Key[] {
  const keys = [...new Set([methods].flat())];
  if (keys.length === 0 || !keys.every(aKey.accepts)) {
    throw new AdviceUsageError(`${name} on ${label} names no method. Give a name or a list of names.`);
  }
  return keys as Key[];
}

/** Finds every named method or throws, so that a misspelt name leaves nothing attached. */
export function membersNamed(holder: object, keys: readonly Key[], name: string): Member[] {
  return keys.map((key) => {
    const member = findMember(holder, key);
    if (!member || isConstructor(member.method)) throw noSuchMember(holder, key, name);
    return member;
  });
}
