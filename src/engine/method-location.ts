import type { Key } from '../reflect/objects.js';

/** Where a function sits: on which object, under which key, and as a method, a getter or a setter. */
export interface MethodLocation {
  readonly holder: object;
  readonly key: Key;
  readonly field: 'value' | 'get' | 'set';
}
