import { Socket } from 'node:net';
import { Readable } from 'node:stream';
import { types } from 'node:util';
import type { Call } from '../core.js';
import { fullNameOf } from '../engine/method-checks.js';
import { warnOnce } from '../logging/say-once.js';

/** An argument that can be read only once, as a function that says whether it has been. */
export type OneShot = () => boolean;

/** The members by which streams and iterators are known. */
interface Probe extends Partial<Pick<Readable, 'readableDidRead' | 'readableFlowing' | 'readableEnded'>> {
  readonly destroyed?: boolean;
  readonly pipe?: unknown;
  readonly read?: unknown;
  readonly next?: unknown;
  readonly tee?: unknown;
  readonly getReader?: unknown;
  readonly getBoundary?: unknown;
  readonly _released?: boolean;
  readonly locked?: boolean;
  readonly bodyUsed?: boolean;
  readonly body?: Probe | null;
}

/** Enough for an options object, as in `put({ key, body })`. */
const FIELD_LEVELS = 1;
/** The items of a long list are alike, and each call pays for the search. */
const MAX_ITEMS = 20;

/**
 * Finds the streams and iterators among the arguments, their fields and the items of lists. Call it before the first
 * attempt: a stream that has ended by then, such as a request whose body was parsed, is not what the method reads.
 */
export function oneShotsIn(args: readonly unknown[]): OneShot[] {
  const found: OneShot[] = [];
  for (const argument of args) search(argument, FIELD_LEVELS, found);
  return found;
}

/** Whether a further attempt would get an empty or partial stream. If so, warns once for the method. */
export function refusesRepeat(oneShots: readonly OneShot[], advice: string, call: Call): boolean {
  if (!oneShots.some((wasRead) => wasRead())) return false;
  warnOnce(
    call.prepared as object,
    `${advice} did not repeat ${fullNameOf(call)}, because a stream or an iterator among its arguments can be ` +
      'read only once. Pass a Buffer, or a function that opens the stream.',
  );
  return true;
}

function search(value: unknown, levels: number, found: OneShot[]): void {
  if (!isSearchable(value)) return;
  if (!Array.isArray(value)) return searchObject(value, levels, found);
  for (const item of value.slice(0, MAX_ITEMS)) if (isSearchable(item)) searchObject(item, levels, found);
}

/** A socket is a connection that is read all the time, and no body. */
function isSearchable(value: unknown): value is object {
  if (typeof value !== 'object' || value === null) return false;
  return !types.isProxy(value) && !ArrayBuffer.isView(value) && !(value instanceof Socket);
}

function searchObject(value: object, levels: number, found: OneShot[]): void {
  const oneShot = asOneShot(value);
  if (oneShot) found.push(oneShot);
  if (oneShot || levels === 0) return;
  // By descriptor, since a getter of an entity may load a relation.
  for (const key of Object.keys(value)) {
    search(Reflect.getOwnPropertyDescriptor(value, key)?.value, levels - 1, found);
  }
}

function asOneShot(value: Probe): OneShot | undefined {
  if (typeof value.pipe === 'function') {
    // The form-data package gives up its parts as it sends them.
    if (typeof value.getBoundary === 'function') return () => value._released === true;
    if (typeof value.read !== 'function') return undefined;
    return value.readableEnded ? () => false : () => wasNodeStreamRead(value);
  }
  if (typeof value.getReader === 'function') {
    return () => value.locked === true || Readable.isDisturbed(value as Readable);
  }
  // A Request or a Response of fetch.
  if ('bodyUsed' in value) return () => value.bodyUsed === true || value.body?.locked === true;
  // An iterator does not show whether it has been read. Nor does the stream of a model's SDK, which has a `tee`.
  const isIterable = Symbol.asyncIterator in value || Symbol.iterator in value;
  return isIterable && typeof (value.next ?? value.tee) === 'function' ? () => true : undefined;
}

/** `readableFlowing` is `null` until something begins to read, even if no data has come yet. */
function wasNodeStreamRead({ readableDidRead, readableFlowing, destroyed }: Probe): boolean {
  return readableDidRead === true || destroyed === true || readableFlowing !== null;
}
