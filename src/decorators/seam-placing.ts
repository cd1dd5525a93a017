import { AdviceUsageError } from '../errors/advisor.error.js';
import type { Seam } from '../engine/seam.js';
import { classNameOf, classOf, lineageOf, sourceOf, type Key } from '../reflect/objects.js';
import { hiddenBehindGetter } from './bound-methods.js';
import { isHandler, redirectHandler, stopRedirecting } from './handler-redirect.js';
import { findMember, isBuiltIn, type Member } from './members.js';
import { createSeam, seamOf, seamsMadeFor } from './seams.js';

const SUPER_MEMBERS = /\bsuper\.[\p{ID_Continue}$]+/gu;

/** How many users each removable seam has. Seams that decorators made stay for good, and are not counted. */
const userCounts = new WeakMap<Seam, number>();

/** The seam through which calls of a member on `holder` pass. It stays until it is released. */
export function useSeam(holder: object, member: Member): Seam {
  const present = seamOf(member.method, member.key);
  if (present) {
    const count = userCounts.get(present);
    if (count !== undefined) userCounts.set(present, count + 1);
    return present;
  }
  const seam = install(holder, member);
  userCounts.set(seam, 1);
  redirectHandler(seam);
  return seam;
}

/** The same, but it stays for good. */
export function keepSeam(holder: object, member: Member): Seam {
  const seam = seamOf(member.method, member.key) ?? install(holder, member);
  userCounts.delete(seam);
  return seam;
}

/** For a method that is about to be bound, after which a seam for later advice would come too late. */
export function keepSeamAhead(holder: object, key: Key): void {
  const member = findMember(holder, key);
  try {
    if (member?.slot === 'value') keepSeam(holder, member);
  } catch (error) {
    // Whoever puts advice there later is told the same.
    if (!(error instanceof AdviceUsageError)) throw error;
  }
}

/** Puts the original function back when the last user has gone. */
export function releaseSeam(seam: Seam): void {
  const count = userCounts.get(seam);
  if (count === undefined || count === 0) return;
  userCounts.set(seam, count - 1);
  if (count > 1) return;
  stopRedirecting(seam);
  const { holder, key, slot } = seam.place;
  // If something has wrapped the seam since, it stays where it is, and is inert.
  if (Reflect.getOwnPropertyDescriptor(holder, key)?.[slot] !== seam.entry) return;
  if (seam.isOverride) Reflect.deleteProperty(holder, key);
  else Reflect.defineProperty(holder, key, { [slot]: seam.method });
}

export function isReleased(seam: Seam): boolean {
  return userCounts.get(seam) === 0;
}

function install(wanted: object, member: Member): Seam {
  const { key, slot, method, definer, getter } = member;
  if (method === getter?.get) throw hiddenBehindGetter(wanted, key);
  const holder = isWrappedWhereDefined(wanted, member) ? definer : wanted;
  // A route may still hold a seam that was here before, so that one is used again.
  const seam =
    seamsMadeFor(holder).find(
      (old) => old.method === method && old.place.key === key && userCounts.has(old),
    ) ?? createSeam({ holder, key, slot }, method, definer);
  if (getter) {
    getter.set!.call(holder, seam.entry);
    return seam;
  }
  const descriptor = seam.isOverride
    ? { value: seam.entry, writable: true, configurable: true }
    : { [slot]: seam.entry };
  if (!isBuiltIn(holder) && Reflect.defineProperty(holder, key, descriptor)) return seam;
  throw new AdviceUsageError(
    `${classNameOf(wanted)}#${String(key)} cannot be advised: it sits on a frozen object, or on a class of the ` +
      'language that the whole process shares. Advise a subclass or an object that is not frozen.',
  );
}

/**
 * An inherited method gets an override, which leaves its definer (EventEmitter, say) alone. That will not do for
 * a handler, whose place among its class's methods decides which route wins, nor for half of an accessor pair,
 * nor for a method that a getter binds or that `super` would reach past the override.
 */
function isWrappedWhereDefined(wanted: object, member: Member): boolean {
  const { slot, method, getter } = member;
  if (slot !== 'value' || getter || isHandler(method) || !Object.isExtensible(wanted)) return true;
  return isCalledThroughSuper(wanted, member);
}

function isCalledThroughSuper(wanted: object, { key, definer }: Member): boolean {
  if (typeof key !== 'string' || isBuiltIn(definer) || Object.isFrozen(definer)) return false;
  const lineage = lineageOf(wanted);
  return lineage
    .slice(0, lineage.indexOf(definer))
    .some((link) => sourceOf(classOf(link)).match(SUPER_MEMBERS)?.includes(`super.${key}`));
}
