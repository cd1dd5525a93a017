import { AdviceUsageError } from '../../core.js';
import { fullNameOf } from '../../engine/method-checks.js';
import { NotEncodable } from '../cache/encoding.js';
import { KeyEncoder } from '../cache/keys/key-encoder.js';
import { loosen } from '../cache/keys/loose-keys.js';
import type { LockedCall } from './exclusive-options.js';

/**
 * The text that stands for a call's lock. It may hold secrets. Keys that could mean one thing, such as `1` and `'1'`,
 * get the same text: sharing a lock needlessly costs only a wait, while failing to share it can lose an update.
 */
export function lockKeyOf(call: LockedCall): string {
  const { uniqueName } = call.prepared;
  if (!call.options.key) return JSON.stringify([uniqueName]);
  const key = call.options.key(call);
  if (key === undefined) throw badKey(call, 'undefined');
  try {
    return JSON.stringify([uniqueName, loosen([new KeyEncoder().encode(key)])]);
  } catch (error) {
    throw error instanceof NotEncodable ? badKey(call, error.message) : error;
  }
}

function badKey(call: LockedCall, given: string): AdviceUsageError {
  return new AdviceUsageError(
    `The "key" of Exclusive on ${fullNameOf(call)} gave ${given}. Return the id of what the call must have to itself.`,
  );
}
