import type { CallbackErrorMode } from '../engine/advice.js';
import { aKey, aNumber, listOf, oneOf, type Rules } from '../options/option-rules.js';

/** Where advice stands among others, and what its failures do. */
export interface Placement {
  /** Lower is further out. The default is 0; ties keep the order of declaration. */
  order?: number;
  /** Overrides the module's `callbackErrors` for this advice here. */
  callbackErrors?: CallbackErrorMode;
  /** On a class: only these methods. */
  methods?: readonly (string | symbol)[];
  /** On a class: all but these methods. */
  except?: readonly (string | symbol)[];
}

export const aCallbackErrorMode = oneOf('throw', 'log');

export const PLACEMENT_RULES: Rules<Placement> = {
  order: aNumber,
  callbackErrors: aCallbackErrorMode,
  methods: listOf(aKey),
  except: listOf(aKey),
};
