import type { Member } from '../../declare/members.js';
import { leaseSeam, releaseSeam } from '../../declare/seam-placing.js';
import { setGuest } from '../../invoke/ownership.js';
import type { Seam } from '../../invoke/seam.js';
import type { Use } from '../../invoke/use.js';
import { getOrAdd, isClassSide, lineageOf } from '../../support/objects.js';
import { Dormant } from '../dormant.js';
import type { Host, UseAt } from '../host.js';
import { copyOn, isHomeOf } from './mixin-copies.js';
import type { Roster } from '../roster.js';
import type { Spot } from '../resolve/spot.js';

/** What one app has attached to one method of one target. */
export interface Attachment {
  readonly host: Host;
  /** A prototype, a class for its statics, or a single object. */
  readonly holder: object;
  readonly member: Member;
  readonly seam: Seam;
  /** Each use with its place in the order of adding. */
  readonly uses: Map<Use, number>;
  /** If the method may be a mixin's: where else it was found, by prototype. */
  readonly copies: Map<object, Seam> | undefined;
}

/** Callbacks on one object run whichever app owns it, and are collected with it. */
const onObjects = new WeakMap<object, Set<Attachment>>();

export function hasOwnCallbacks(object: object): boolean {
  return onObjects.has(object);
}

/** From the outside in. Together the callbacks on a method behave like the hooks of one advice. */
const KINDS = ['advice', 'before', 'afterFinally', 'after', 'afterThrowing', 'around'];

let added = 0;

/** Where one app's callbacks sit. */
export class Attachments {
  /** By the prototype or class whose descendants they apply to: the target, or one with a copy of its method. */
  private readonly onClasses = new Map<object, Set<Attachment>>();
  private readonly mixins = new Set<Attachment>();

  constructor(
    private readonly roster: Roster,
    private readonly dormant: Dormant,
  ) {}

  on(holder: object): Attachment[] {
    const all = [...(this.tableFor(holder).get(holder) ?? [])];
    return all.filter((one) => one.holder === holder && one.host.app.attachments === this);
  }

  add(holder: object, member: Member, use: Use): Attachment {
    const seam = leaseSeam(holder, member);
    let attachment = this.on(holder).find((one) => one.seam === seam);
    if (attachment) releaseSeam(seam);
    else attachment = this.open(holder, member, seam);
    attachment.uses.set(use, ++added);
    invalidate(attachment);
    return attachment;
  }

  remove(attachment: Attachment, use: Use): void {
    if (!attachment.uses.delete(use)) return;
    invalidate(attachment);
    if (attachment.uses.size > 0) return;
    const { holder, seam, copies } = attachment;
    this.mixins.delete(attachment);
    for (const [place, placedSeam] of [[holder, seam] as const, ...(copies ?? [])]) {
      this.unlist(place, attachment);
      releaseSeam(placedSeam);
    }
    if (isClassSide(holder)) this.roster.unname(holder);
    else setGuest(holder, [...(onObjects.get(holder) ?? [])].at(-1)?.host);
  }

  /** Extends the callbacks on mixins to a class that the app has just come to know. */
  reach(prototype: object): void {
    for (const attachment of this.mixins) this.reachCopy(attachment, prototype);
  }

  usesAt({ host, seam, subject }: Spot): UseAt[] {
    if (this.onClasses.size === 0 && !hasOwnCallbacks(subject)) return [];
    const attachments = new Set([...(onObjects.get(subject) ?? [])].filter((one) => one.seam === seam));
    for (const link of lineageOf(subject)) {
      for (const one of this.onClasses.get(link) ?? []) {
        if ((one.copies?.get(link) ?? one.seam) === seam) attachments.add(one);
      }
    }
    return [...attachments]
      .flatMap((one) => [...one.uses].map(([use, turn]) => ({ use, turn, by: one.host })))
      .sort((a, b) => rankOf(a.use) - rankOf(b.use) || directionOf(a.use) * (a.turn - b.turn))
      .map(({ use, by }) => ({ use, seam, subject, host: by.app === host.app ? host : by }));
  }

  private open(holder: object, member: Member, seam: Seam): Attachment {
    if (!isClassSide(holder)) Dormant.wakeOwnerOf(holder);
    const host = isClassSide(holder) ? this.roster.name(holder) : this.roster.guestHost;
    const copies =
      typeof holder !== 'function' && isHomeOf(holder, member) ? new Map<object, Seam>() : undefined;
    const attachment: Attachment = { host, holder, member, seam, uses: new Map(), copies };
    getOrAdd(this.tableFor(holder), holder, () => new Set()).add(attachment);
    if (!isClassSide(holder)) setGuest(holder, host);
    if (!copies) return attachment;
    this.dormant.wake((prototype) => copyOn(prototype, holder, member) !== undefined);
    for (const prototype of this.roster.prototypes()) this.reachCopy(attachment, prototype);
    // An object is only kept on the list if it has proved to be a mixin: otherwise it could not be collected.
    if (isClassSide(holder) || copies.size > 0) this.mixins.add(attachment);
    return attachment;
  }

  private reachCopy(attachment: Attachment, prototype: object): void {
    const copy = attachment.copies!.has(prototype)
      ? undefined
      : copyOn(prototype, attachment.holder, attachment.member);
    if (!copy || attachment.copies!.has(copy.definer)) return;
    const seam = leaseSeam(copy.definer, copy);
    attachment.copies!.set(copy.definer, seam);
    getOrAdd(this.onClasses, copy.definer, () => new Set()).add(attachment);
    seam.invalidate();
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

function invalidate({ seam, copies }: Attachment): void {
  for (const one of [seam, ...(copies?.values() ?? [])]) one.invalidate();
}

function rankOf(use: Use): number {
  return KINDS.indexOf(use.advice ? 'advice' : use.hook);
}

/** After-hooks run from the inside out, so the one added first has to sit furthest in. */
function directionOf(use: Use): number {
  return !use.advice && use.hook.startsWith('after') ? -1 : 1;
}
