import { parentOf } from '../reflect/objects.js';
import { instanceCopiedFrom } from './forward-ref-originals.js';
import { markedObjectBehind } from '../reflect/identity.js';
import { forgetReceivers, outdateAllChains } from './outdating.js';

/** Picks the owner when several apps claim a class: the newest open app, with the highest rank, wins. */
export interface AppStatus {
  readonly rank: number;
  readonly isClosed: boolean;
  /** It was closed before it could start, and owns nothing. */
  readonly hasFailedSelfTest?: boolean;
}

/**
 * Which owner each object, class and prototype has, over all the apps in the process. An owner ties an object to one
 * app's advice: see `Owner` in wrapper.ts.
 */
export class Ownership<Owner extends { readonly app: AppStatus }> {
  private readonly owners = new WeakMap<object, Owner>();
  /**
   * The owners in other apps that claim the same class or value. Weak, so that an app dropped unclosed can be
   * collected.
   */
  private readonly otherClaims = new WeakMap<object, WeakRef<Owner>[]>();
  /** The owners of objects that have callbacks of their own. One counts only if the object has no other owner. */
  private readonly fallbacks = new WeakMap<object, Owner>();
  /**
   * Objects that were called before they were claimed, as from a constructor. Wrappers may have cached the wrong owner
   * for them.
   */
  private readonly unclaimed = new WeakSet<object>();

  /** The owner of the object itself, or else the newest among those of its prototypes. */
  ownerOf(subject: object): Owner | undefined {
    const direct = this.directOwnerOf(subject);
    if (direct) return direct;
    const owner =
      this.ownerBehindProxy(subject) ?? this.ownerOfCopy(subject) ?? this.inheritedOwnerOf(subject);
    if (owner) this.unclaimed.add(subject);
    return owner;
  }

  private inheritedOwnerOf(subject: object): Owner | undefined {
    let newest: Owner | undefined;
    for (let ancestor = parentOf(subject); ancestor; ancestor = parentOf(ancestor)) {
      const owner = this.directOwnerOf(ancestor);
      if (owner && (!newest || owner.app.rank > newest.app.rank)) newest = owner;
    }
    return newest ?? this.fallbacks.get(subject);
  }

  directOwnerOf(object: object): Owner | undefined {
    const owner = this.owners.get(object);
    if (!owner?.app.isClosed) return owner;
    const openOwner = this.otherClaims.has(object) ? this.chooseOwner(object, []) : undefined;
    // What a closed app made keeps its advice, for work still under way, unless an open app wants it.
    return openOwner ?? (owner.app.hasFailedSelfTest ? undefined : owner);
  }

  /** Within an app the first claim stands. Between apps the newest open one wins. */
  claim(object: object, owner: Owner): void {
    const current = this.owners.get(object);
    if (!current) {
      this.owners.set(object, owner);
      if (this.unclaimed.has(object)) forgetReceivers();
    } else if (current.app !== owner.app && this.chooseOwner(object, [current, owner]) !== current) {
      outdateAllChains();
    }
  }

  /** Claims a class or a prototype, whose owner also serves all that inherits from it. */
  claimClass(subject: object, owner: Owner): void {
    if (this.owners.get(subject) === owner) return;
    this.claim(subject, owner);
    forgetReceivers();
  }

  withdraw(object: object, owner: Owner): void {
    forgetReceivers();
    if (this.owners.get(object) === owner) this.owners.delete(object);
    const current = this.owners.get(object);
    this.chooseOwner(object, current ? [current] : [], owner);
  }

  setFallback(object: object, owner: Owner | undefined): void {
    if ((this.fallbacks.get(object) ?? owner) !== owner) forgetReceivers();
    if (owner) this.fallbacks.set(object, owner);
    else this.fallbacks.delete(object);
  }

  private chooseOwner(object: object, candidates: readonly Owner[], leaving?: Owner): Owner | undefined {
    const waiting = (this.otherClaims.get(object) ?? []).flatMap((claim) => claim.deref() ?? []);
    const byApp = new Map([...waiting, ...candidates].map((owner) => [owner.app, owner]));
    const [winner, ...rest] = [...byApp.values()]
      .filter((owner) => owner !== leaving && !owner.app.isClosed)
      .sort((a, b) => b.app.rank - a.app.rank);
    if (winner) this.owners.set(object, winner);
    const others = rest.map((owner) => new WeakRef(owner));
    if (others.length === 0) this.otherClaims.delete(object);
    else this.otherClaims.set(object, others);
    return winner;
  }

  private ownerOfCopy(original: object): Owner | undefined {
    const instance = instanceCopiedFrom(original);
    const owner = instance && this.directOwnerOf(instance);
    if (owner) this.claim(original, owner);
    return owner;
  }

  private ownerBehindProxy(subject: object): Owner | undefined {
    const marked = markedObjectBehind(subject);
    return marked && this.directOwnerOf(marked);
  }
}
