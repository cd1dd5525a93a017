import { Socket } from 'node:net';
import { Readable } from 'node:stream';
import { types } from 'node:util';
import type { Call } from '../core.js';
import { fullNameOf } from '../options/method-checks.js';
import { warnOnce } from '../logging/say-once.js';
import { traitsOf, type ObjectKind } from '../redaction/values/object-kinds.js';
import { snapshotOf } from '../redaction/values/snapshot.js';
import { dataProperty, isObject, NONE } from '../reflect/objects.js';

/** The members that show whether a stream has been read. */
interface Probe extends Partial<Pick<Readable, 'readableDidRead' | 'readableFlowing' | 'readableEnded'>> {
  readonly destroyed?: boolean;
  readonly _released?: boolean;
  readonly locked?: boolean;
  readonly bodyUsed?: boolean;
  readonly body?: Probe | null;
}

const MAX_OBJECTS = 5000;
/** Of one list or object, so that a long list of rows leaves room for the fields beside it. */
const MAX_ITEMS = 500;

const DATA_KINDS: readonly ObjectKind[] = ['fields', 'list', 'set', 'map', 'valueObject', 'job'];

/**
 * The streams and iterators in a call's arguments, which can be read only once. Create it before the first attempt.
 * The arguments are searched only after a failure, so that a successful call does not pay for the search.
 */
export class OneShotArguments {
  /** A stream that has ended before the call, such as a request whose body was parsed, is not what the method reads. */
  private readonly endedBefore: readonly unknown[];

  constructor(private readonly args: readonly unknown[]) {
    this.endedBefore = args.some(isEndedStream) ? args.filter(isEndedStream) : NONE;
  }

  /** Whether a further attempt would get an empty or partial stream. If so, warns once for the method. */
  refusesRepeat(advice: string, call: Call): boolean {
    if (!this.isAnyRead()) return false;
    warnOnce(
      call.prepared as object,
      `${advice} did not repeat ${fullNameOf(call)}, because a stream or an iterator among its arguments can be ` +
        'read only once. Pass a Buffer, or a function that opens the stream.',
    );
    return true;
  }

  private isAnyRead(): boolean {
    // A Set's loop also visits what is added meanwhile, so shallow objects come first and none comes twice.
    const objects = new Set(this.args.filter(isSearchable));
    for (const object of objects) {
      if (this.endedBefore.includes(object)) continue;
      const isRead = wasRead(object);
      if (isRead) return true;
      if (isRead === false) continue;
      for (const item of itemsOf(object)) {
        if (objects.size < MAX_OBJECTS && isSearchable(item) && !isParsedRequest(item, object)) {
          objects.add(item);
        }
      }
    }
    return false;
  }
}

function isEndedStream(value: unknown): boolean {
  return isObject(value) && !types.isProxy(value) && value instanceof Readable && value.readableEnded;
}

/** A socket is a connection that is read all the time, and no body. To look into a Proxy would run its traps. */
function isSearchable(value: unknown): value is object {
  if (typeof value !== 'object' || value === null) return false;
  for (let link: object | null = value; link; link = Reflect.getPrototypeOf(link)) {
    if (types.isProxy(link)) return false;
  }
  return !ArrayBuffer.isView(value) && !(value instanceof Socket);
}

/** Runs no getter, since one of an entity may load a relation. */
function itemsOf(object: object): readonly unknown[] {
  const traits = traitsOf(object);
  if (DATA_KINDS.includes(traits.kind)) return snapshotOf(object, traits, MAX_ITEMS).items;
  // The streams of a client or an ORM are its own. Only a framework's wrapper of a request leads to a body.
  return [dataProperty(object, 'raw'), dataProperty(object, 'req')];
}

/** Whether the object is a request that a body parser has read, as the `req` of a GraphQL context is. */
function isParsedRequest(object: object, holder: object): boolean {
  if (!isEndedStream(object) || !('httpVersion' in object)) return false;
  // Fastify keeps the body on its wrapper of the request.
  const body = dataProperty(dataProperty(holder, 'raw') === object ? holder : object, 'body');
  // Express 4 gives every request an empty body, and marks those that it has parsed.
  const isBlank = isSearchable(body) && 'hasOwnProperty' in body && Object.keys(body).length === 0;
  return dataProperty(object, '_body') === true || (body !== undefined && body !== object && !isBlank);
}

/** Gives `undefined` for an object that is no stream and no iterator. */
function wasRead(value: Probe): boolean | undefined {
  const has = (method: string): boolean => typeof dataProperty(value, method) === 'function';
  if (has('pipe')) {
    // The form-data package gives up its parts as it sends them.
    if (has('getBoundary')) return value._released === true;
    // A logger of winston is a stream that flows all the time.
    if (!has('read') || has('warn')) return undefined;
    // `readableFlowing` is `null` until something begins to read, even if no data has come yet.
    return value.readableDidRead === true || value.destroyed === true || value.readableFlowing !== null;
  }
  if (has('getReader')) return value.locked === true || Readable.isDisturbed(value as Readable);
  // A Request or a Response of fetch.
  if (has('arrayBuffer') && 'bodyUsed' in value) {
    return value.bodyUsed === true || value.body?.locked === true;
  }
  // An iterator does not show whether it has been read. Nor does the stream of a model's SDK, which has a `tee`.
  const isIterable = Symbol.asyncIterator in value || Symbol.iterator in value;
  return isIterable && (has('next') || has('tee')) ? true : undefined;
}
