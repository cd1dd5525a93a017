import { isObject, parentOf } from '../support/objects.js';
import type { Chain } from './chain.js';
import { resetChains } from './revisions.js';
import type { Seam } from './seam.js';
import { instanceWithTwin } from './twins.js';

/** An app, as far as the choice between several of them goes. Newer apps have higher ranks. */
export interface RankedApp {
  readonly rank: number;
  readonly isClosed: boolean;
}

/** Serves objects with one app's advice. */
export interface Owner {
  readonly app: RankedApp;
  /** Whether its objects live as long as the app, so that a seam may keep hold of one. */
  readonly isLasting: boolean;
  chainFor(seam: Seam, subject: object, isDetached: boolean): Chain;
}

const owners = new WeakMap<object, Owner>();
/** Other apps that claim the same class or value. Weak, so that an app dropped unclosed can be collected. */
const rivals = new WeakMap<object, WeakRef<Owner>[]>();
/** Objects that only have callbacks of their own. Any other claim comes first. */
const guests = new WeakMap<object, Owner>();

const BADGE = Symbol('nestjs-advisor');
const badgeHolders = new WeakMap<object, object>();

/** The owner of the object itself, or else the newest among those of its prototypes. */
export function ownerOf(subject: object): Owner | undefined {
  const own = directOwnerOf(subject) ?? ownerBehindProxy(subject) ?? ownerOfTwin(subject);
  if (own) return own;
  let newest: Owner | undefined;
  for (let link = parentOf(subject); link; link = parentOf(link)) {
    const owner = directOwnerOf(link);
    if (owner && (!newest || owner.app.rank > newest.app.rank)) newest = owner;
  }
  return newest ?? guests.get(subject);
}

export function directOwnerOf(object: object): Owner | undefined {
  const owner = owners.get(object);
  if (!owner?.app.isClosed || !rivals.has(object)) return owner;
  // What a closed app made keeps its advice, for work still under way, unless an open app wants it.
  return elect(object, []) ?? owner;
}

/** Within an app the first claim stands. Between apps the newest open one wins. */
export function claim(object: object, owner: Owner): void {
  const current = owners.get(object);
  if (!current) owners.set(object, owner);
  else if (current.app !== owner.app && elect(object, [current, owner]) !== current) resetChains();
}

export function withdraw(object: object, owner: Owner): void {
  if (owners.get(object) === owner) owners.delete(object);
  const current = owners.get(object);
  elect(object, current ? [current] : [], owner);
}

function elect(object: object, candidates: readonly Owner[], leaving?: Owner): Owner | undefined {
  const waiting = (rivals.get(object) ?? []).flatMap((rival) => rival.deref() ?? []);
  const byApp = new Map([...waiting, ...candidates].map((owner) => [owner.app, owner]));
  const [winner, ...rest] = [...byApp.values()]
    .filter((owner) => owner !== leaving && !owner.app.isClosed)
    .sort((a, b) => b.app.rank - a.app.rank);
  if (winner) owners.set(object, winner);
  if (rest.length === 0) rivals.delete(object);
  else {
    rivals.set(
      object,
      rest.map((owner) => new WeakRef(owner)),
    );
  }
  return winner;
}

export function setGuest(object: object, owner: Owner | undefined): void {
  if (owner) guests.set(object, owner);
  else guests.delete(object);
}

/** A hidden property lets a call find its owner when the receiver is somebody's Proxy around the object. */
export function pinBadge(object: object): void {
  if (Object.hasOwn(object, BADGE)) return;
  const badge = {};
  badgeHolders.set(badge, object);
  Reflect.defineProperty(object, BADGE, { value: badge, configurable: true });
}

function ownerOfTwin(subject: object): Owner | undefined {
  const instance = instanceWithTwin(subject);
  const owner = instance && directOwnerOf(instance);
  if (owner) claim(subject, owner);
  return owner;
}

function ownerBehindProxy(subject: object): Owner | undefined {
  try {
    const badge = (subject as { [BADGE]?: unknown })[BADGE];
    const holder = isObject(badge) ? badgeHolders.get(badge) : undefined;
    return holder && directOwnerOf(holder);
  } catch {
    // A proxy that refuses unknown keys has no badge to show.
    return undefined;
  }
}
