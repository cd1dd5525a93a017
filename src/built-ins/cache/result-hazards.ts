import { types } from 'node:util';
import { snapshotOf } from '../../redaction/values/snapshot.js';
import { dataProperty, isObject } from '../../reflect/objects.js';
import { traitsOf } from '../../redaction/values/object-kinds.js';

/** Why a result may not be fit to give to several callers. */
type Hazard =
  /** Its first reader uses it up. */
  | 'readOnce'
  /** It is for `for await`, and nothing shows whether it can be read again. */
  | 'maybeReadOnce'
  /** It belongs to the entity manager of the request that loaded it. */
  | 'managedEntity';

/** An object can be read only once if it has all the methods of one row. */
const READ_ONCE_METHODS = [
  ['next', Symbol.iterator],
  ['next', Symbol.asyncIterator], // async generators, database cursors
  ['pipe', 'read'], // Node's streams
  ['getReader'], // web streams
  ['tee', Symbol.asyncIterator], // the streams of OpenAI, Anthropic and other generated SDKs
  ['abort', Symbol.asyncIterator], // the helpers around those streams
];

const hasMethod = (value: object, name: string | symbol): boolean =>
  name in value && typeof dataProperty(value, name) === 'function';

/** The worst hazard of the result, or of anything that it contains. */
export function hazardOf(result: unknown): Hazard | undefined {
  if (!isObject(result)) return undefined;
  if (['next', 'pipe', 'then'].some((name) => typeof Reflect.get(result, name) === 'function')) {
    return 'readOnce';
  }
  let hazard: Hazard | undefined;
  const reached = new Set([result]);
  for (const value of reached) {
    if (types.isProxy(value) || typeof value === 'function') continue;
    if (isReadOnce(value)) return 'readOnce';
    const isAsyncIterable = hasMethod(value, Symbol.asyncIterator);
    // A page of a list holds its items. The response that it also holds is no part of the answer.
    if (isAsyncIterable && isPage(value)) continue;
    if (isAsyncIterable) hazard = 'maybeReadOnce';
    else if (isManagedByMikroOrm(value)) hazard ??= 'managedEntity';
    for (const part of partsOf(value)) if (isObject(part)) reached.add(part);
  }
  return hazard;
}

function isReadOnce(value: object): boolean {
  const isFetchBody = 'bodyUsed' in value && hasMethod(value, 'arrayBuffer');
  return isFetchBody || READ_ONCE_METHODS.some((row) => row.every((name) => hasMethod(value, name)));
}

function isPage(iterable: object): boolean {
  const turnsPages = hasMethod(iterable, 'hasNextPage') || hasMethod(iterable, 'getNextPage');
  return turnsPages || Array.isArray(iterable) || Array.isArray(dataProperty(iterable, 'data'));
}

function isManagedByMikroOrm(value: object): boolean {
  const helper = '__helper' in value ? dataProperty(value, '__helper') : undefined;
  return isObject(helper) ? isObject(dataProperty(helper, '__em')) : traitsOf(value).kind === 'relation';
}

/** A document or an HTTP client's response leads to its connection, which is no part of the answer. */
function partsOf(value: object): readonly unknown[] {
  const traits = traitsOf(value);
  if (traits.kind === 'list') return Object.values(value);
  if (!['fields', 'set', 'map'].includes(traits.kind)) return [];
  if ('statusText' in value && 'config' in value) return [dataProperty(value, 'data')];
  return snapshotOf(value, traits, Infinity).items;
}
