import type { Place } from '../engine/place.js';
import { Seam } from '../engine/seam.js';
import { getOrAdd, lineageOf, NONE, type Key, type Method } from '../reflect/objects.js';

const byEntry = new WeakMap<object, Seam>();
const byHolder = new WeakMap<object, Seam[]>();
/** Spares a scan of ten thousand classes from reading properties that cannot hold a seam. */
const keysWithSeams = new Set<Key>();
let hasStaticSeams = false;

export function createSeam(place: Place, method: Method, definer?: object): Seam {
  const seam = new Seam(place, method, definer);
  keysWithSeams.add(place.key);
  hasStaticSeams ||= typeof place.holder === 'function';
  byEntry.set(seam.entry, seam);
  getOrAdd(byHolder, place.holder, () => []).unshift(seam);
  return seam;
}

/** The seam that a function is the entry of, unless the function was stored under another name. */
export function seamOf(fn: unknown, key: Key): Seam | undefined {
  const seam = byEntry.get(fn as object);
  return seam?.place.key === key ? seam : undefined;
}

/** The seams made for this very object, outermost first, even those that another decorator has wrapped. */
export function seamsMadeFor(holder: object): readonly Seam[] {
  return byHolder.get(holder) ?? NONE;
}

/** Those, and the ones that were copied onto it from a mixin. */
export function seamsOn(holder: object): readonly Seam[] {
  let seams = seamsMadeFor(holder);
  for (const key of Reflect.ownKeys(holder)) {
    if (!keysWithSeams.has(key)) continue;
    const { value, get, set } = Reflect.getOwnPropertyDescriptor(holder, key) as Record<string, unknown>;
    const found = value === undefined ? [seamOf(get, key), seamOf(set, key)] : [seamOf(value, key)];
    for (const seam of found) if (seam && !seams.includes(seam)) seams = [...seams, seam];
  }
  return seams;
}

/** Every seam that a call on such an object can pass, through `super` included. */
export function seamsAlong(holder: object): readonly Seam[] {
  if (typeof holder === 'function' && !hasStaticSeams) return NONE;
  const lineage = lineageOf(holder);
  return lineage.length === 1 ? seamsOn(holder) : lineage.flatMap(seamsOn);
}
