import type { Key } from '../reflect/objects.js';

/** Where a method sits: on which object, under which key, and in which field of the property's descriptor. */
export interface MethodLocation {
  readonly holder: object;
  readonly key: Key;
  readonly field: 'value' | 'get' | 'set';
}
