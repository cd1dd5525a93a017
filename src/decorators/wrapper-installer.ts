import { AdviceUsageError } from '../errors/advisor.error.js';
import type { Wrapper } from '../engine/wrapper.js';
import { outdateChainsOf } from '../engine/outdating.js';
import { usesSuperMember } from '../reflect/guesses/about-classes.js';
import { classNameOf, classOf, isPrototype, lineageOf, ownProperty, type Key } from '../reflect/objects.js';
import { hiddenBehindGetter } from './bound-methods.js';
import { isHandler, redirectHandler, stopRedirecting } from './handler-redirect.js';
import { findMember, isNativeClass, type Member } from './members.js';
import { createWrapper, wrapperOf, wrappersMadeFor } from './wrapper-registry.js';

/** How many users each removable wrapper has. Wrappers that decorators made stay for good, and are not counted. */
const userCounts = new WeakMap<Wrapper, number>();

let revision = 0;

/** A number that changes whenever a wrapper is put on a prototype or taken off one. */
export function wrappersRevision(): number {
  return revision;
}

/**
 * Gives the wrapper that calls of the member on `holder` pass, installing one if need be. `releaseWrapper` undoes that.
 */
export function acquireWrapper(holder: object, member: Member): Wrapper {
  const present = wrapperOf(member.method, member.key);
  if (present) {
    const count = userCounts.get(present);
    if (count !== undefined) userCounts.set(present, count + 1);
    return present;
  }
  const wrapper = install(holder, member);
  userCounts.set(wrapper, 1);
  redirectHandler(wrapper);
  return wrapper;
}

/** Like `acquireWrapper`, but the wrapper can never be removed. */
export function keepWrapper(holder: object, member: Member): Wrapper {
  const wrapper = wrapperOf(member.method, member.key) ?? install(holder, member);
  userCounts.delete(wrapper);
  return wrapper;
}

/** Wraps a method that Nest is about to bind. A wrapper that is installed for later advice would never be called. */
export function keepWrapperAhead(holder: object, key: Key): void {
  const member = findMember(holder, key);
  try {
    if (member?.field === 'value') keepWrapper(holder, member);
  } catch (error) {
    // A method that cannot be wrapped is no fault yet. Whoever puts advice on it later gets this error.
    if (!(error instanceof AdviceUsageError)) throw error;
  }
}

/** Puts the original function back when the last user has gone. */
export function releaseWrapper(wrapper: Wrapper): void {
  const count = userCounts.get(wrapper);
  if (count === undefined || count === 0) return;
  userCounts.set(wrapper, count - 1);
  if (count > 1) return;
  stopRedirecting(wrapper);
  const { holder, key, field } = wrapper.location;
  noteChangeAt(holder, key);
  // If another library has since replaced the wrapper's entry, the wrapper has to stay. It runs no advice.
  if (Reflect.getOwnPropertyDescriptor(holder, key)?.[field] !== wrapper.entry) return;
  if (wrapper.isOverride) Reflect.deleteProperty(holder, key);
  else Reflect.defineProperty(holder, key, { [field]: wrapper.method });
}

export function isReleased(wrapper: Wrapper): boolean {
  return userCounts.get(wrapper) === 0;
}

function install(target: object, member: Member): Wrapper {
  const { key, field, method, definer, getter } = member;
  if (method === getter?.get) throw hiddenBehindGetter(target, key);
  const holder = isWrappedWhereDefined(target, member) ? definer : target;
  // A route may still refer to a wrapper that was removed from here, so that wrapper is reused.
  const wrapper =
    wrappersMadeFor(holder).find(
      (old) => old.method === method && old.location.key === key && userCounts.has(old),
    ) ?? createWrapper({ holder, key, field }, method, definer);
  noteChangeAt(holder, key);
  if (getter) {
    getter.set!.call(holder, wrapper.entry);
    return wrapper;
  }
  const descriptor = wrapper.isOverride
    ? { value: wrapper.entry, writable: true, configurable: true }
    : { [field]: wrapper.entry };
  if (!isNativeClass(holder) && Reflect.defineProperty(holder, key, descriptor)) return wrapper;
  throw new AdviceUsageError(
    `${classNameOf(target)}#${String(key)} cannot be advised: it sits on a frozen object, or on a class of the ` +
      'language that the whole process shares. Advise a subclass or an object that is not frozen.',
  );
}

/**
 * Class-wide advice runs at the first wrapper that a call meets. When that becomes another one, the chains behind it are
 * out of date: they would run the advice a second time, or not at all.
 */
function noteChangeAt(holder: object, key: Key): void {
  if (!isPrototype(holder)) return;
  revision++;
  for (const ancestor of lineageOf(holder)) {
    const installed = wrapperOf(ownProperty(ancestor, key)?.value, key);
    if (installed) outdateChainsOf(installed);
    for (const wrapper of wrappersMadeFor(ancestor)) {
      if (wrapper.location.key === key) outdateChainsOf(wrapper);
    }
  }
}

/**
 * An inherited method is normally wrapped in an override, which leaves its definer (EventEmitter, say) alone. It is
 * wrapped on its definer instead if it is:
 * - a handler, whose position among its class's methods decides which route wins;
 * - an accessor, or bound by a getter;
 * - inherited by an object that cannot be extended;
 * - called through `super`, which would bypass the override.
 */
function isWrappedWhereDefined(target: object, member: Member): boolean {
  const { field, method, getter } = member;
  if (field !== 'value' || getter || isHandler(method) || !Object.isExtensible(target)) return true;
  return isCalledThroughSuper(target, member);
}

function isCalledThroughSuper(target: object, { key, definer }: Member): boolean {
  if (typeof key !== 'string' || isNativeClass(definer) || Object.isFrozen(definer)) return false;
  const lineage = lineageOf(target);
  return lineage
    .slice(0, lineage.indexOf(definer))
    .some((ancestor) => usesSuperMember(classOf(ancestor), key));
}
