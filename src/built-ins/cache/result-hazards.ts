import { types } from 'node:util';
import { dataProperty, isObject } from '../../reflect/objects.js';
import { contentsOf, itemAt } from '../../redaction/values/contents.js';
import { traitsOf } from '../../redaction/values/object-kinds.js';

const hasMethod = (value: object, name: string | symbol): boolean =>
  typeof dataProperty(value, name) === 'function';

/** Whether the result is, or holds, something that its first reader would use up or change for all the others. */
export function isReadOnce(result: unknown): boolean {
  if (!isObject(result)) return false;
  if (['next', 'pipe', 'then'].some((name) => typeof Reflect.get(result, name) === 'function')) return true;
  const reached = new Set([result]);
  for (const value of reached) {
    if (types.isProxy(value) || typeof value === 'function') continue;
    if (isStreamOrIterator(value)) return true;
    for (const part of partsOf(value)) if (isObject(part)) reached.add(part);
  }
  return false;
}

function isStreamOrIterator(value: object): boolean {
  if (hasMethod(value, 'next')) {
    return hasMethod(value, Symbol.iterator) || hasMethod(value, Symbol.asyncIterator);
  }
  return (
    (hasMethod(value, 'pipe') && hasMethod(value, 'read')) ||
    hasMethod(value, 'getReader') ||
    ('bodyUsed' in value && hasMethod(value, 'arrayBuffer'))
  );
}

/** A document or an HTTP client's response leads to its connection, which is no part of the answer. */
function partsOf(value: object): unknown[] {
  const traits = traitsOf(value);
  if (traits.kind === 'list') return Object.values(value);
  if (!['fields', 'set', 'map'].includes(traits.kind)) return [];
  if ('statusText' in value && 'config' in value) return [dataProperty(value, 'data')];
  const contents = contentsOf(value, traits, Infinity);
  return Array.from({ length: contents.size }, (_, index) => itemAt(contents, index));
}
