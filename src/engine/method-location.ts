import type { Key } from '../reflect/objects.js';

/** Where a function sits: on which object, under which key, and as a method, a getter or a setter. */
export interface Place {
  readonly holder: object;
  readonly key: Key;
  readonly slot: 'value' | 'get' | 'set';
}
