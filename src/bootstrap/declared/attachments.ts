import type { Member } from '../../decorators/members.js';
import { releaseWrapper, acquireWrapper } from '../../decorators/wrapper-installer.js';
import { identityOf } from '../../reflect/identity.js';
import type { Wrapper } from '../../engine/wrapper.js';
import { outdateChainsOf } from '../../engine/outdating.js';
import type { Use } from '../../engine/use.js';
import { getOrAdd, isClassSide, lineageOf } from '../../reflect/objects.js';
import { copyOn, isWrittenIn } from './mixin-copies.js';

/** The callbacks and advice that one app has attached to one method of one class or object. */
export interface Attachment {
  readonly attachedBy: Attachments;
  /** A prototype, a class for its statics, or a single object. */
  readonly holder: object;
  readonly member: Member;
  readonly wrapper: Wrapper;
  /** Each use, with a number that gives the order in which they were attached. */
  readonly uses: Map<Use, number>;
  /** Set if the method may be a mixin's: the wrapper of each copy, by the prototype that it was copied to. */
  readonly copies: Map<object, Wrapper> | undefined;
}

/** Global and weak: callbacks on a single object run whichever app owns it, and are collected with it. */
const onObjects = new WeakMap<object, Set<Attachment>>();

export function hasOwnCallbacks(object: object): boolean {
  return onObjects.has(object);
}

/** The attachments of the app that was the last to attach to this single object. */
export function lastToAttach(object: object): Attachments | undefined {
  return [...(onObjects.get(object) ?? [])].at(-1)?.attachedBy;
}

/** The nesting order, outermost first. It makes the callbacks on a method behave like the hooks of one advice. */
const NESTING_ORDER = ['advice', 'before', 'afterFinally', 'after', 'afterThrowing', 'around'];

/** Records which callbacks one app has on which methods, and keeps a wrapper on each of those methods. */
export class Attachments {
  /** By the prototype or class whose descendants get the callbacks: the target, or a class that mixes it in. */
  private readonly onClasses = new Map<object, Set<Attachment>>();
  private readonly mixins = new Set<Attachment>();

  /** What this app has attached to exactly this prototype, class or object. */
  on(holder: object): Attachment[] {
    const all = [...(this.tableFor(holder).get(holder) ?? [])];
    return all.filter((one) => one.holder === holder && one.attachedBy === this);
  }

  /** @param knownPrototypes the classes in which to look for copies, if the method is a mixin's */
  add(holder: object, member: Member, use: Use, knownPrototypes: () => Iterable<object>): Attachment {
    const wrapper = acquireWrapper(holder, member);
    let attachment = this.on(holder).find((one) => one.wrapper === wrapper);
    if (attachment) releaseWrapper(wrapper);
    else attachment = this.createAttachment(holder, member, wrapper, knownPrototypes);
    attachment.uses.set(use, use.sequence!);
    invalidate(attachment);
    return attachment;
  }

  remove(attachment: Attachment, use: Use): void {
    if (!attachment.uses.delete(use)) return;
    invalidate(attachment);
    if (attachment.uses.size > 0) return;
    const { holder, wrapper, copies } = attachment;
    this.mixins.delete(attachment);
    for (const [definer, installed] of [[holder, wrapper] as const, ...(copies ?? [])]) {
      this.unlist(definer, attachment);
      releaseWrapper(installed);
    }
  }

  /** If a newly found class has copied a mixin's method, makes the callbacks on that method run there too. */
  extendTo(prototype: object): void {
    for (const attachment of this.mixins) this.attachToCopy(attachment, prototype);
  }

  /**
   * The attached uses that a call through the wrappers runs, outermost first. Those on a single object may be another app's.
   */
  usesAt(wrappers: readonly Wrapper[], subject: object): { use: Use; attachedBy: Attachments }[] {
    const own = onObjects.get(identityOf(subject));
    if (this.onClasses.size === 0 && !own) return [];
    const attachments = new Set([...(own ?? [])].filter((one) => wrappers.includes(one.wrapper)));
    for (const ancestor of lineageOf(subject)) {
      for (const one of this.onClasses.get(ancestor) ?? []) {
        if (wrappers.includes(one.copies?.get(ancestor) ?? one.wrapper)) attachments.add(one);
      }
    }
    return [...attachments]
      .flatMap(({ uses, attachedBy }) => [...uses].map(([use, sequence]) => ({ use, sequence, attachedBy })))
      .sort((a, b) => rankOf(a.use) - rankOf(b.use) || directionOf(a.use) * (a.sequence - b.sequence));
  }

  private createAttachment(
    holder: object,
    member: Member,
    wrapper: Wrapper,
    knownPrototypes: () => Iterable<object>,
  ): Attachment {
    const copies =
      typeof holder !== 'function' && isWrittenIn(holder, member) ? new Map<object, Wrapper>() : undefined;
    const attachment: Attachment = { attachedBy: this, holder, member, wrapper, uses: new Map(), copies };
    getOrAdd(this.tableFor(holder), holder, () => new Set()).add(attachment);
    if (!copies) return attachment;
    for (const prototype of knownPrototypes()) this.attachToCopy(attachment, prototype);
    // The list is strong, so a single object goes on it only once a copy of its method has been found.
    if (isClassSide(holder) || copies.size > 0) this.mixins.add(attachment);
    return attachment;
  }

  private attachToCopy(attachment: Attachment, prototype: object): void {
    const copy = attachment.copies!.has(prototype)
      ? undefined
      : copyOn(prototype, attachment.holder, attachment.member);
    if (!copy || attachment.copies!.has(copy.definer)) return;
    const wrapper = acquireWrapper(copy.definer, copy);
    attachment.copies!.set(copy.definer, wrapper);
    getOrAdd(this.onClasses, copy.definer, () => new Set()).add(attachment);
    outdateChainsOf(wrapper);
  }

  private unlist(holder: object, attachment: Attachment): void {
    const table = this.tableFor(holder);
    table.get(holder)?.delete(attachment);
    if (table.get(holder)?.size === 0) table.delete(holder);
  }

  private tableFor(holder: object): WeakMap<object, Set<Attachment>> | Map<object, Set<Attachment>> {
    return isClassSide(holder) ? this.onClasses : onObjects;
  }
}

function invalidate({ wrapper, copies }: Attachment): void {
  for (const one of [wrapper, ...(copies?.values() ?? [])]) outdateChainsOf(one);
}

function rankOf(use: Use): number {
  return NESTING_ORDER.indexOf(use.advice ? 'advice' : use.hook);
}

/** After-hooks run from the inside out, so the one added first has to sit furthest in. */
function directionOf(use: Use): number {
  return !use.advice && use.hook.startsWith('after') ? -1 : 1;
}
