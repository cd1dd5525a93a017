import type { Member } from '../../decorators/members.js';
import { releaseWrapper, acquireWrapper } from '../../decorators/wrapper-installer.js';
import { identityOf } from '../../reflect/identity.js';
import type { Wrapper } from '../../engine/wrapper.js';
import type { Use } from '../../engine/use.js';
import { getOrAdd, isClassSide, lineageOf } from '../../reflect/objects.js';
import { copyOn, isWrittenIn } from './mixin-copies.js';

/** What one app has attached to one method of one target. */
export interface Attachment {
  readonly attachedBy: Attachments;
  /** A prototype, a class for its statics, or a single object. */
  readonly holder: object;
  readonly member: Member;
  readonly wrapper: Wrapper;
  /** Each use with its place in the order of adding. */
  readonly uses: Map<Use, number>;
  /** If the method may be a mixin's: where else it was found, by prototype. */
  readonly copies: Map<object, Wrapper> | undefined;
}

/** Callbacks on one object run whichever app owns it, and are collected with it. */
const onObjects = new WeakMap<object, Set<Attachment>>();

export function hasOwnCallbacks(object: object): boolean {
  return onObjects.has(object);
}

/** The app that has attached to this one object last. */
export function lastToAttach(object: object): Attachments | undefined {
  return [...(onObjects.get(object) ?? [])].at(-1)?.attachedBy;
}

/** From the outside in. Together the callbacks on a method behave like the hooks of one advice. */
const KINDS = ['advice', 'before', 'afterFinally', 'after', 'afterThrowing', 'around'];

let added = 0;

/** Where one app's callbacks sit. */
export class Attachments {
  /** By the prototype or class whose descendants they apply to: the target, or one with a copy of its method. */
  private readonly onClasses = new Map<object, Set<Attachment>>();
  private readonly mixins = new Set<Attachment>();

  on(holder: object): Attachment[] {
    const all = [...(this.tableFor(holder).get(holder) ?? [])];
    return all.filter((one) => one.holder === holder && one.attachedBy === this);
  }

  /** @param knownPrototypes the classes in which to look for copies, if the method is a mixin's */
  add(holder: object, member: Member, use: Use, knownPrototypes: () => Iterable<object>): Attachment {
    const wrapper = acquireWrapper(holder, member);
    let attachment = this.on(holder).find((one) => one.wrapper === wrapper);
    if (attachment) releaseWrapper(wrapper);
    else attachment = this.open(holder, member, wrapper, knownPrototypes);
    attachment.uses.set(use, ++added);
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

  /** Extends the callbacks on mixins to a class that the app has just come to know. */
  extendTo(prototype: object): void {
    for (const attachment of this.mixins) this.attachToCopy(attachment, prototype);
  }

  /** Outermost first. Those on one object may be another app's. */
  usesAt(wrapper: Wrapper, subject: object): { use: Use; attachedBy: Attachments }[] {
    const own = onObjects.get(identityOf(subject));
    if (this.onClasses.size === 0 && !own) return [];
    const attachments = new Set([...(own ?? [])].filter((one) => one.wrapper === wrapper));
    for (const link of lineageOf(subject)) {
      for (const one of this.onClasses.get(link) ?? []) {
        if ((one.copies?.get(link) ?? one.wrapper) === wrapper) attachments.add(one);
      }
    }
    return [...attachments]
      .flatMap(({ uses, attachedBy }) => [...uses].map(([use, turn]) => ({ use, turn, attachedBy })))
      .sort((a, b) => rankOf(a.use) - rankOf(b.use) || directionOf(a.use) * (a.turn - b.turn));
  }

  private open(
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
    // An object is only kept on the list if it has proved to be a mixin: otherwise it could not be collected.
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
    wrapper.invalidate();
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
  for (const one of [wrapper, ...(copies?.values() ?? [])]) one.invalidate();
}

function rankOf(use: Use): number {
  return KINDS.indexOf(use.advice ? 'advice' : use.hook);
}

/** After-hooks run from the inside out, so the one added first has to sit furthest in. */
function directionOf(use: Use): number {
  return !use.advice && use.hook.startsWith('after') ? -1 : 1;
}
