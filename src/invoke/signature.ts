import 'reflect-metadata';
import { dataProperty, isAsyncFunction, parentOf, type Method } from '../support/objects.js';
import type { Returns } from './advice.js';
import type { Place } from './place.js';

/** Gives `standIn` the method's name, length, own properties, reflect metadata and `async`-ness. */
export function imitate(method: Method, standIn: Method): Method {
  for (const key of Reflect.ownKeys(method)) {
    if (key === 'arguments' || key === 'caller') continue;
    Reflect.defineProperty(standIn, key, Reflect.getOwnPropertyDescriptor(method, key)!);
  }
  Reflect.setPrototypeOf(standIn, parentOf(method));
  for (const key of Reflect.getOwnMetadataKeys(method) as unknown[]) {
    Reflect.defineMetadata(key, Reflect.getOwnMetadata(key, method), standIn);
  }
  return standIn;
}

export function declaredReturns(method: Method, { holder, key, slot }: Place): Returns {
  if (isAsyncFunction(method)) return 'promise';
  // SWC declares an async generator as returning a Promise.
  const isGenerator = dataProperty(method, Symbol.toStringTag) !== undefined;
  if (isGenerator || slot === 'set') return 'unknown';
  const type: unknown = Reflect.getOwnMetadata(
    slot === 'get' ? 'design:type' : 'design:returntype',
    holder,
    key,
  );
  // By name, because the class may come from another realm or another copy of rxjs.
  const name = typeof type === 'function' ? type.name : undefined;
  if (name === 'Promise') return 'promise';
  return name === 'Observable' ? 'observable' : 'unknown';
}
