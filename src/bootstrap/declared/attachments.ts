import type { Member } from '../../decorators/members.js';
import { releaseWrapper, acquireWrapper } from '../../decorators/wrapper-installer.js';
import { identityOf } from '../../reflect/identity.js';
import type { Wrapper } from '../../engine/wrapper.js';
import { outdateChainsOf } from '../../engine/outdating.js';
import type { Use } from '../../engine/use.js';
import { getOrAdd, isClassSide, lineageOf } from '../../reflect/objects.js';
import type { AppliedUse, AppOwner } from '../owners/app-owner.js';
import type { Settings } from './settings.js';
import { copyOn, isWrittenIn } from './mixin-copies.js';

/** Says whether an attached use runs for these objects. */
export type UseCondition = (applied: AppliedUse) => boolean;

/** The callbacks and advice that one app has attached to one method of one class or object. */
export interface Attachment {
  readonly attachedBy: Attachments;
  /** Stands for that app where the holder is a single object that another app owns, or none. */
  readonly owner: AppOwner;
  /** A prototype, a class for its statics, or a single object. */
  readonly holder: object;
  readonly member: Member;
  readonly wrapper: Wrapper;
  readonly uses: Map<Use, UseCondition | undefined>;
  /** Set if the method may be a mixin's: the wrapper of each copy, by the prototype that it was copied to. */
  readonly copies: Map<object, Wrapper> | undefined;
}

/** Global and weak: callbacks on a single object run whichever app owns it, and are collected with it. */
const onObjects = new WeakMap<object, Set<Attachment>>();

export function hasOwnCallbacks(object: object): boolean {
  return onObjects.has(object);
}

/** The owner that stands for the app that was the last to attach to this single object. */
export function lastToAttach(object: object): AppOwner | undefined {
  return [...(onObjects.get(object) ?? [])].at(-1)?.owner;
}

/** The nesting order, outermost first. It makes the callbacks on a method behave like the hooks of one advice. */
const NESTING_ORDER = ['advice', 'before', 'afterFinally', 'after', 'afterThrowing', 'around'];

/** Records which callbacks one app has on which methods, and keeps a wrapper on each of those methods. */
export class Attachments {
  /** By the prototype or class whose descendants get the callbacks: the target, or a class that mixes it in. */
  private readonly onClasses = new Map<object, Set<Attachment>>();
  private readonly mixins = new Set<Attachment>();

  constructor(private readonly settings: Settings) {}

  /** What this app has attached to exactly this prototype, class or object. */
  on(holder: object): Attachment[] {
    const all = [...(this.tableFor(holder).get(holder) ?? [])];
    return all.filter((one) => one.holder === holder && one.attachedBy === this);
  }

  /**
   * Gives the attachment for a method, to `add` a use to.
   * @param knownPrototypes the classes in which to look for copies, if the method is a mixin's
   */
  open(holder: object, member: Member, owner: AppOwner, knownPrototypes: () => Iterable<object>): Attachment {
    const wrapper = acquireWrapper(holder, member);
    const present = this.on(holder).find((one) => one.wrapper === wrapper);
    if (present) {
      releaseWrapper(wrapper);
      return present;
    }
    const mayBeMixin = typeof holder !== 'function' && isWrittenIn(holder, member);
    const copies = mayBeMixin ? new Map<object, Wrapper>() : undefined;
    const attachment: Attachment = {
      attachedBy: this,
      owner,
      holder,
      member,
      wrapper,
      uses: new Map(),
      copies,
    };
    getOrAdd(this.tableFor(holder), holder, () => new Set()).add(attachment);
    if (!copies) return attachment;
    for (const prototype of knownPrototypes()) this.attachToCopy(attachment, prototype);
    // The list is strong, so a single object goes on it only once a copy of its method has been found.
    if (isClassSide(holder) || copies.size > 0) this.mixins.add(attachment);
    return attachment;
  }

  add(attachment: Attachment, use: Use, condition: UseCondition | undefined): void {
    attachment.uses.set(use, condition);
    wrappersOf(attachment).forEach(outdateChainsOf);
  }

  remove(attachment: Attachment, use: Use): void {
    if (!attachment.uses.delete(use)) return;
    wrappersOf(attachment).forEach(outdateChainsOf);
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

  /** The enabled uses that a call through the wrappers runs, outermost first. */
  usesAt(owner: AppOwner, wrappers: readonly Wrapper[], subject: object): AppliedUse[] {
    const own = onObjects.get(identityOf(subject));
    if (this.onClasses.size === 0 && !own) return [];
    const attachments = new Set([...(own ?? [])].filter((one) => wrappers.includes(one.wrapper)));
    for (const ancestor of lineageOf(subject)) {
      for (const one of this.onClasses.get(ancestor) ?? []) {
        if (wrappers.includes(one.copies?.get(ancestor) ?? one.wrapper)) attachments.add(one);
      }
    }
    const found: AppliedUse[] = [];
    for (const { uses, attachedBy, owner: itsOwner } of attachments) {
      for (const [use, condition] of uses) {
        const applied = {
          use,
          wrapper: wrappers.at(-1)!,
          subject,
          owner: attachedBy === this ? owner : itsOwner,
        };
        if (attachedBy.settings.isEnabled(use) && (condition?.(applied) ?? true)) found.push(applied);
      }
    }
    return found.sort(
      ({ use: a }, { use: b }) => rankOf(a) - rankOf(b) || directionOf(a) * (a.sequence! - b.sequence!),
    );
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

function wrappersOf({ wrapper, copies }: Attachment): Wrapper[] {
  return [wrapper, ...(copies?.values() ?? [])];
}

function rankOf(use: Use): number {
  return NESTING_ORDER.indexOf(use.advice ? 'advice' : use.hook);
}

/** After-hooks run from the inside out, so the one added first has to sit furthest in. */
function directionOf(use: Use): number {
  return !use.advice && use.hook.startsWith('after') ? -1 : 1;
}
